// Deno's HTTP server, on a loopback port that only the relay can use.

import { messageOf } from "../../ffi/error.ts";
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

type HttpOptions = Pick<Deno.ServeOptions, "onError" | "automaticCompression">;

const HOSTNAME = "127.0.0.1";
const BODILESS_METHODS = new Set(["GET", "HEAD", "CONNECT"]);

/** One `Deno.serve`, and the relay in front of it. */
export class HttpServer {
  /** Resolves when it has stopped, for whatever reason, and its last bytes are sent. */
  readonly finished: Promise<void>;
  readonly relay: Relay;
  /** Deno's server stops for good if it once has no fd to accept with. */
  hasFailed = false;
  readonly #http: Deno.HttpServer<Deno.NetAddr>;
  /** What Deno starts the URL with when a request names no host. */
  readonly #ownOrigin: string;
  readonly #handler: ServeHandler;
  readonly #aborter = new AbortController();
  /** Requests in flight that may have a body. Deno's shutdown would cut it off, so they go first. */
  #uploads = 0;
  #isDraining = false;
  /** Whether Deno's server has been told to stop. */
  #isStopping = false;

  constructor(options: HttpOptions, handler: ServeHandler) {
    this.#handler = handler;
    const own = { hostname: HOSTNAME, port: 0, tcpBacklog: 4096, signal: this.#aborter.signal };
    const listen = () => Deno.serve({ ...options, ...own, onListen() {} }, this.#handle);
    this.#http = listen();
    // DENO_SERVE_ADDRESS moves a process's first server to an address of its own.
    if (this.#http.addr.hostname !== HOSTNAME) {
      void this.#http.shutdown();
      this.#http = listen();
    }
    this.#ownOrigin = `http://localhost:${this.#http.addr.port}/`;
    try {
      this.relay = new Relay(this.#http.addr.port);
    } catch (error) {
      void this.#http.shutdown();
      throw error;
    }
    this.finished = this.#http.finished.then(() => this.relay.drain(), (error) => {
      this.hasFailed = this.#isStopping = true;
      log("The HTTP server failed, and its connections were cut", error);
      this.relay.close();
    });
  }

  shutdown(): void {
    this.#isDraining = true;
    if (this.#isStopping || this.#uploads > 0) return;
    this.#isStopping = true;
    this.relay.prepareToDrain();
    // `finished` has any failure.
    this.#http.shutdown().catch(() => {});
  }

  abort(): void {
    // Deno cannot abort a server that is shutting down, but it stops once its links are cut.
    if (!this.#isStopping) this.#aborter.abort();
    this.#isStopping = true;
    this.relay.close();
  }

  setRef(isRef: boolean): void {
    if (isRef) this.#http.ref();
    else this.#http.unref();
  }

  readonly #handle = (request: Request, info: Deno.ServeHandlerInfo): ReturnType<ServeHandler> => {
    const link = this.relay.find(info.remoteAddr);
    if (link === undefined) return new Response(null, { status: 403 });
    if (!BODILESS_METHODS.has(request.method)) {
      if (this.#isDraining) return new Response(null, { status: 503 });
      this.#uploads++;
      info.completed.then(this.#uploadEnded, this.#uploadEnded);
    }
    correctUrl(request, this.#ownOrigin, link);
    return this.#handler.call(undefined, request, new Info(link, info));
  };

  readonly #uploadEnded = (): void => {
    this.#uploads--;
    if (this.#isDraining) this.shutdown();
  };
}

/** With no stack: to print one Deno reads source maps, and it panics if no fd is free. */
export function log(context: string, error: unknown): void {
  console.error(`${context}: ${messageOf(error)}`);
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
function correctUrl(request: Request, ownOrigin: string, { transport }: Link): void {
  const seen = request.url;
  if (!seen.startsWith("http:")) return;
  const { port } = transport.localAddr as Deno.NetAddr;
  const url = seen.startsWith(ownOrigin)
    ? seen.replace(ownOrigin, `https://localhost:${port}/`)
    : `https${seen.slice(4)}`;
  Object.defineProperty(request, "url", { value: url, configurable: true });
  // Copies take their URL from Deno's inner state. Should that move, only they are affected.
  stateKey ??= Object.getOwnPropertySymbols(request).find((key) => key.description === "request");
  const state = stateKey && Reflect.get(request, stateKey);
  if (typeof state?.url === "function") state.url = () => url;
}
