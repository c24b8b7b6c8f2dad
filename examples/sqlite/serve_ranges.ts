/** Serves a file's bytes on the loopback address, by range only, and counts what it sends. */
export function serveRanges(bytes: Uint8Array<ArrayBuffer>) {
  const sent = { requests: 0, bytes: 0 };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const range = request.headers.get("range")?.match(/^bytes=(\d+)-(\d+)$/);
    const start = Number(range?.[1]);
    if (!range || start >= bytes.length) return new Response(null, { status: 416 });
    const part = bytes.subarray(start, Number(range[2]) + 1);
    sent.requests++;
    sent.bytes += part.length;
    const headers = {
      "content-range": `bytes ${start}-${start + part.length - 1}/${bytes.length}`,
    };
    return new Response(part, { status: 206, headers });
  });
  const url = `http://127.0.0.1:${server.addr.port}/database`;
  return { url, sent, [Symbol.asyncDispose]: () => server.shutdown() };
}
