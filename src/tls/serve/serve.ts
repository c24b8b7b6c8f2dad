import { FermataError } from "../../../ffi/error.ts";
import { IS_DENO } from "../../../ffi/runtime.ts";
import { onAbort } from "../../support/on_abort.ts";
import {
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  wrongType,
} from "../../support/validate.ts";
import { controlOf, type TlsConnection } from "../connection.ts";
import {
  hearsErrors,
  type TicketKeyMethods,
  ticketKeyMethods,
  type TlsContext,
} from "../context.ts";
import { FaultLog, isOwnFault } from "../faults.ts";
import { listenFor, type ListenTlsOptions, type TlsListener } from "../listener.ts";
import type { HandshakeInfo } from "../options.ts";
import { sleep } from "../timers.ts";
import type { NetAddr } from "../transport/conn.ts";
import { type HttpOptions, HttpServer, type ServeHandler } from "./http_server.ts";
import { CANNOT_SERVE } from "./relay.ts";

/**
 * The options of {@linkcode serve}. `alpnProtocols` defaults to `["h2", "http/1.1"]`, unless a
 * `context` supplies them.
 */
export interface ServeOptions extends ListenTlsOptions, HttpOptions {
  /** Defaults to 8000. */
  port?: number;
  /** Closes every connection at once, and stops the server. */
  signal?: AbortSignal;
  /** Called once it listens, in place of printing its address. */
  onListen?: (addr: NetAddr) => void;
}

/** What {@linkcode serve} returns, as a `Deno.HttpServer`. */
export interface TlsServer extends AsyncDisposable {
  /** The address that it listens on. */
  addr: NetAddr;
  /** The context of its connections, where the certificate can be replaced. */
  readonly context: TlsContext;
  /** Resolves when it has stopped. */
  finished: Promise<void>;
  /**
   * Stops accepting, closes WebSockets, answers new uploads with 503, and resolves when current
   * requests have finished.
   */
  shutdown(): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it runs. */
  unref(): void;
}

/** The delay after a failure to accept, which most often means that no fd is free. */
const ACCEPT_RETRY_MS = 100;

/**
 * Serves HTTP/1.1, HTTP/2 and WebSockets over TLS, as `Deno.serve` does, with any kind of key.
 *
 * `DENO_SERVE_AUTOMATIC_COMPRESSION` applies. `DENO_SERVE_ADDRESS` does not: `serve` keeps the
 * plaintext on its own loopback port, or throws `UNSAFE_SETTING` if it cannot. The relay needs no
 * privileges, so `serve` works after `setuid`.
 *
 * As in Deno, an HTTP/1 request with an absolute `http:` target keeps it in `request.url`. If the
 * request is pipelined or split across records, it gets `https:`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { makeCertificate, serve } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * await using server = serve({ hostname: "127.0.0.1", port: 0, cert, key }, () => new Response("hi"));
 *
 * using client = Deno.createHttpClient({ caCerts: [ca] });
 * const response = await fetch(`https://127.0.0.1:${server.addr.port}`, { client });
 * assert.equal(await response.text(), "hi");
 * ```
 */
export function serve(options: ServeOptions, handler: ServeHandler): TlsServer & TicketKeyMethods {
  if (!IS_DENO) {
    const message = "Cannot serve: serve() needs Deno; use createServer()";
    throw new FermataError("UNSUPPORTED_PLATFORM", message);
  }
  checkOptions(options);
  if (typeof handler !== "function") throw wrongType("handler", "a function", handler);
  const { signal, onError, onListen = announce, automaticCompression } = options;
  checkSignal(signal);
  checkOptionalFunction("onError", onError);
  checkOptionalFunction("onListen", onListen);
  let server: Server;
  const [log, tidy] = [new FaultLog(), () => server.tidy()];
  const listener = listenFor(options, { port: 8000, alpnProtocols: ["h2", "http/1.1"], log, tidy });
  const front = { addr: listener.addr, idleTimeout: options.idleTimeout, log };
  try {
    server = new Server(
      listener,
      log,
      () => new HttpServer({ onError, automaticCompression }, handler, front),
    );
  } catch (error) {
    listener.close();
    throw error;
  }
  if (signal?.aborted) server.abort();
  else if (signal) server.onStopped = onAbort(signal, () => server.abort());
  try {
    onListen(listener.addr);
  } catch (error) {
    server.abort();
    throw error;
  }
  return {
    addr: listener.addr,
    context: listener.context,
    ...ticketKeyMethods(listener.context),
    finished: server.finished,
    shutdown: () => server.shutdown(),
    ref: () => server.setRef(true),
    unref: () => server.setRef(false),
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

/** Accepts connections, and hands each to the HTTP server once its handshake is complete. */
class Server {
  readonly finished: Promise<void>;
  onStopped: (() => void) | undefined;
  readonly #listener: TlsListener;
  readonly #log: FaultLog;
  readonly #startHttp: () => HttpServer;
  readonly #handshaking = new Set<TlsConnection>();
  #http: HttpServer;
  #isOpen = true;
  #isRef = true;

  constructor(listener: TlsListener, log: FaultLog, startHttp: () => HttpServer) {
    this.#log = log;
    this.#listener = listener;
    this.#startHttp = startHttp;
    this.#http = startHttp();
    this.finished = this.#run();
    // The first connection repeats the check, and reports any other failure.
    this.#http.vet().catch((error) => this.#refuseIfUnsafe(error));
  }

  tidy(): void {
    this.#http.relay.sweep();
  }

  shutdown(): Promise<void> {
    this.#stopAccepting();
    this.#http.shutdown();
    return this.finished;
  }

  abort(): void {
    this.#stopAccepting();
    this.#http.abort();
  }

  setRef(isRef: boolean): void {
    this.#isRef = isRef;
    if (isRef) this.#listener.ref();
    else this.#listener.unref();
    this.#http.setRef(isRef);
  }

  #stopAccepting(): void {
    this.#isOpen = false;
    this.#listener.close();
    for (const connection of this.#handshaking) connection.close();
  }

  async #run(): Promise<void> {
    while (this.#isOpen) {
      try {
        void this.#admit(await this.#listener.accept());
      } catch (error) {
        if (!this.#isOpen) break;
        this.#log.report("Cannot accept connections", error);
        await sleep(ACCEPT_RETRY_MS);
      }
    }
    await this.#http.finished;
    this.onStopped?.();
  }

  async #admit(connection: TlsConnection): Promise<void> {
    if (!this.#isOpen) return connection.close();
    this.#handshaking.add(connection);
    try {
      await this.#handOver(connection, await connection.handshake());
    } catch (error) {
      if (isOwnFault(error as Error) && !hearsErrors(this.#listener.context)) {
        this.#log.report("Cannot accept a client", error);
      }
    } finally {
      this.#handshaking.delete(connection);
    }
  }

  async #handOver(connection: TlsConnection, info: HandshakeInfo): Promise<void> {
    // RFC 8737 ends a challenge with its handshake.
    if (info.alpnProtocol === "acme-tls/1") return connection.close();
    const { wire } = controlOf(connection);
    try {
      const http = this.#workingHttp();
      await Promise.all([wire.flush(), http.vet()]);
      if (this.#isOpen && wire.session.id !== 0) http.relay.add(wire, info);
    } catch (error) {
      wire.abort();
      this.#refuseIfUnsafe(error);
      const isPeers = ["CONNECTION_CUT", "CLOSED"].includes((error as FermataError).code);
      if (this.#isOpen && !isPeers) this.#log.report(CANNOT_SERVE, error);
    }
  }

  #refuseIfUnsafe(error: unknown): void {
    if (!this.#isOpen || (error as FermataError).code !== "UNSAFE_SETTING") return;
    this.abort();
    // `serve` has already returned, so this is the only way to make the failure visible.
    reportError(error);
  }

  #workingHttp(): HttpServer {
    if (this.#http.hasFailed) {
      this.#http = this.#startHttp();
      this.#http.setRef(this.#isRef);
    }
    return this.#http;
  }
}

function announce({ hostname, port }: NetAddr): void {
  console.error(
    `Listening on https://${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}/`,
  );
}
