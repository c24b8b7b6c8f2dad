// The HTTP server sees plaintext on a port of its own, so its URLs need correcting.

import type { NetAddr } from "../transport/conn.ts";
import type { Link } from "./relay.ts";

let stateKey: symbol | undefined;

/** What `Deno.serve` starts a URL with when a request names no host. */
export function fallbackOrigin(scheme: "http" | "https", { hostname, port }: NetAddr): string {
  const isLocal = /^(127\..*|0\.0\.0\.0|::1?)$/.test(hostname);
  const host = isLocal ? "localhost" : hostname;
  if (port === 443 && scheme === "https") return `https://${host}/`;
  return `${scheme}://${host.includes(":") ? `[${host}]` : host}:${port}/`;
}

/**
 * Changes the request in place, since a new one could not be upgraded. An absolute `http:` target
 * is kept, as in Deno, unless the request is pipelined or split across records.
 */
export function correctUrl(
  request: Request,
  link: Link,
  origins: { inner: string; outer: string },
): void {
  // In HTTP/2 the client gives the scheme.
  if (link.tls.alpnProtocol === "h2") return;
  // Copies take their URL from Deno's inner state. If that changes, only copies get a wrong URL.
  stateKey ??= Object.getOwnPropertySymbols(request).find((key) => key.description === "request");
  const state = stateKey && Reflect.get(request, stateKey);
  const hasState = typeof state?.url === "function";
  const seen: string = hasState ? state.url() : request.url;
  if (!seen.startsWith("http:") || link.wasTarget(seen)) return;
  const url = seen.startsWith(origins.inner)
    ? origins.outer + seen.slice(origins.inner.length)
    : `https${seen.slice(4)}`;
  if (hasState) state.url = () => url;
  if (request.url !== url) {
    Object.defineProperty(request, "url", { value: url, configurable: true });
  }
}
