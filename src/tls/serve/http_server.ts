// Deno's HTTP server, on a loopback port where it answers only the relay.

import type { FaultLog } from "../faults.ts";
import type { HandshakeInfo } from "../options.ts";
import type { NetAddr } from "../transport/conn.ts";
import { LOOPBACK, ProxyProbe, serveOnLoopback } from "./deno_settings.ts";
import { type Link, Relay } from "./relay.ts";
import { correctUrl, fallbackOrigin } from "./request_url.ts";
import { countServing } from "./serving.ts";

/** The second argument of a {@linkcode ServeHandler}. */
export interface ServeHandlerInfo {
  /** The client's address. */
  readonly remoteAddr: NetAddr;
  /** Resolves when the response has been sent. */
  readonly completed: Promise<void>;
  /** What the connection's handshake agreed on, the client's certificates included. */
  readonly tls: HandshakeInfo;
}

/** Answers a request. */
export type ServeHandler = (
  request: Request,
  info: ServeHandlerInfo,
) => Response | Promise<Response>;

/** The options of `serve` that are Deno's. */
export interface HttpOptions {
  /** Answers a request whose handler has thrown. */
  onError?: (error: unknown) => Response | Promise<Response>;
  /** As in `Deno.serve`. */
  automaticCompression?: boolean;
}

/** The TLS server that an HTTP server is behind. */
export interface Front {
  readonly addr: NetAddr;
  readonly idleTimeout: number | undefined;
  readonly log: FaultLog;
}

const BODILESS_METHODS = new Set(["GET", "HEAD", "CONNECT"]);

/** One `Deno.serve`, and the relay in front of it. */
export class HttpServer {
  /** Resolves when it has stopped, for whatever reason, and its last bytes are sent. */
  readonly finished: Promise<void>;
  readonly relay: Relay;
  /** Deno's server stops permanently if it once has no fd to accept with. */
  hasFailed = false;
  readonly #http: Deno.HttpServer<Deno.NetAddr>;
  readonly #origins: { inner: string; outer: string };
  readonly #countsServing: boolean;
  readonly #probe = new ProxyProbe();
  readonly #handler: ServeHandler;
  readonly #aborter = new AbortController();
  /** Requests in flight that may have a body. Deno's shutdown would truncate them, so it waits. */
  #uploads = 0;
  #isDraining = false;
  /** Whether Deno's server has been told to stop. */
  #isStopping = false;

  constructor(options: HttpOptions, handler: ServeHandler, { addr, idleTimeout, log }: Front) {
    this.#handler = handler;
    this.#countsServing = idleTimeout !== undefined;
    const own = { hostname: LOOPBACK, port: 0, tcpBacklog: 4096, signal: this.#aborter.signal };
    this.#http = serveOnLoopback(() =>
      Deno.serve({ ...options, ...own, onListen() {} }, this.#handle)
    );
    this.#origins = {
      inner: fallbackOrigin("http", this.#http.addr),
      outer: fallbackOrigin("https", addr),
    };
    try {
      this.relay = new Relay(this.#http.addr.port, idleTimeout, log);
    } catch (error) {
      void this.#http.shutdown();
      throw error;
    }
    const stopped = this.#http.finished.finally(() => this.#probe.giveUp());
    this.finished = stopped.then(() => this.relay.drain(), (error) => {
      this.hasFailed = this.#isStopping = true;
      log.report("The HTTP server failed, and its connections were cut", error);
      this.relay.close();
    });
  }

  /** Resolves once it is known that a header cannot forge a client's address. */
  vet(): Promise<void> {
    return this.#probe.run(this.relay);
  }

  shutdown(): void {
    this.#isDraining = true;
    if (this.#isStopping || this.#uploads > 0) return;
    this.#isStopping = true;
    this.relay.prepareToDrain();
    // `finished` handles any failure.
    this.#http.shutdown().catch(() => {});
  }

  abort(): void {
    // Deno cannot abort a server that is shutting down, but it stops once its connections close.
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
    if (link === undefined) {
      this.#probe.hear(request, info.remoteAddr as NetAddr);
      return new Response(null, { status: 403, headers: { connection: "close" } });
    }
    if (!BODILESS_METHODS.has(request.method)) {
      if (this.#isDraining) return new Response(null, { status: 503 });
      this.#uploads++;
      info.completed.then(this.#uploadEnded, this.#uploadEnded);
    }
    correctUrl(request, link, this.#origins);
    const handle = () => this.#handler.call(undefined, request, new Info(link, info));
    return this.#countsServing ? countServing(link, request, info.completed, handle) : handle();
  };

  readonly #uploadEnded = (): void => {
    this.#uploads--;
    if (this.#isDraining) this.shutdown();
  };
}

class Info implements ServeHandlerInfo {
  readonly remoteAddr: NetAddr;
  readonly tls: HandshakeInfo;
  readonly #inner: Deno.ServeHandlerInfo;

  constructor({ wire, tls }: Link, inner: Deno.ServeHandlerInfo) {
    this.remoteAddr = wire.transport.remoteAddr as NetAddr;
    this.tls = tls;
    this.#inner = inner;
  }

  get completed(): Promise<void> {
    return this.#inner.completed;
  }
}
