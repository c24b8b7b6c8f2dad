import { serveLocally } from "./serve_locally.ts";

/** Serves a file's bytes on the loopback address, by range only, and counts what it sends. */
export async function serveRanges(bytes: Uint8Array) {
  const sent = { requests: 0, bytes: 0 };
  const server = await serveLocally((request, response) => {
    const range = request.headers.range?.match(/^bytes=(\d+)-(\d+)$/);
    const start = Number(range?.[1]);
    if (!range || start >= bytes.length) return response.writeHead(416).end();
    const part = bytes.subarray(start, Number(range[2]) + 1);
    sent.requests++;
    sent.bytes += part.length;
    const headers = {
      "content-range": `bytes ${start}-${start + part.length - 1}/${bytes.length}`,
    };
    response.writeHead(206, headers).end(part);
  });
  return { ...server, sent };
}
