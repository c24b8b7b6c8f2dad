// Deno's HTTP server, on a loopback port that only the relay can use.

import type { HandshakeInfo } from "./options.ts";
import { type Link, Relay } from "./relay.ts";

/** The second argument of a {@linkcode ServeHandler}. */
export interface ServeHandlerInfo extends Deno.ServeHandlerInfo<Deno.NetAddr> {
  /** What the connection's handshake agreed on, the client's certificates included. */
  readonly tls: HandshakeInfo;
}

/** Answers a request. */
export type ServeHandler = (
  request: Request,
  info: ServeHandlerInfo,
) => Response | Promise<Response>;

type HttpOptions = Pick<Deno.ServeOptions, "signal" | "onError" | "automaticCompression">;

const HOSTNAME = "127.0.0.1";

export function startHttpServer(
  options: HttpOptions,
  handler: ServeHandler,
): { http: Deno.HttpServer; relay: Relay } {
  function handle(request: Request, info: Deno.ServeHandlerInfo): Response | Promise<Response> {
    const link = relay.find(info.remoteAddr);
    if (link === undefined) return new Response(null, { status: 403 });
    correctScheme(request);
    return handler(request, new Info(link, info));
  }

  const listen = () =>
    Deno.serve(
      { ...options, hostname: HOSTNAME, port: 0, tcpBacklog: 4096, onListen() {} },
      handle,
    );
  let http = listen();
  // DENO_SERVE_ADDRESS moves a process's first server to an address of its own.
  if (http.addr.hostname !== HOSTNAME) {
    void http.shutdown();
    http = listen();
  }
  let relay: Relay;
  try {
    relay = new Relay(http.addr.port);
  } catch (error) {
    void http.shutdown();
    throw error;
  }
  return { http, relay };
}

class Info implements ServeHandlerInfo {
  readonly remoteAddr: Deno.NetAddr;
  readonly tls: HandshakeInfo;
  readonly #inner: Deno.ServeHandlerInfo;

  constructor({ transport, tls }: Link, inner: Deno.ServeHandlerInfo) {
    this.remoteAddr = transport.remoteAddr as Deno.NetAddr;
    this.tls = tls;
    this.#inner = inner;
  }

  get completed(): Promise<void> {
    return this.#inner.completed;
  }
}

let stateKey: symbol | undefined;

/** The server sees plaintext, so it says `http:`. A new `Request` could not be upgraded. */
function correctScheme(request: Request): void {
  const seen = request.url;
  if (!seen.startsWith("http:")) return;
  const url = `https${seen.slice(4)}`;
  Object.defineProperty(request, "url", { value: url, configurable: true });
  // Copies take their URL from Deno's inner state. Should that move, only they are affected.
  stateKey ??= Object.getOwnPropertySymbols(request).find((key) => key.description === "request");
  const state = stateKey && Reflect.get(request, stateKey);
  if (typeof state?.url === "function") state.url = () => url;
}
