import type { FermataError, FermataErrorCode } from "../../ffi/error.ts";
import { onAbort } from "../support/on_abort.ts";
import {
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  wrongType,
} from "../support/validate.ts";
import { type TlsConnection, wireOf } from "./connection.ts";
import { settingsOf, type TlsContext } from "./context.ts";
import { HttpServer, log, type ServeHandler } from "./http_server.ts";
import { type ListenTlsOptions, listenWithDefaults, type TlsListener } from "./net.ts";

/** The options of {@linkcode serve}. `alpnProtocols` defaults to `["h2", "http/1.1"]`. */
export interface ServeOptions extends ListenTlsOptions, Deno.ServeOptions<Deno.NetAddr> {
  /** Defaults to 8000. */
  port?: number;
}

/** What {@linkcode serve} returns. */
export interface TlsServer extends Deno.HttpServer<Deno.NetAddr> {
  /** The context of its connections, where the certificate can be replaced. */
  readonly context: TlsContext;
}

/** The failures that an operator must hear of, and that no client can cause. */
const OWN_FAULTS: FermataErrorCode[] = [
  "SIGNER_FAILED",
  "BAD_SIGNATURE",
  "LOOKUP_FAILED",
  "INTERNAL",
];
/** The rest after a failure to accept, which most often means that no fd is free. */
const ACCEPT_RETRY_MS = 100;

/**
 * Serves HTTP/1.1, HTTP/2 and WebSockets over TLS, as `Deno.serve` does, with any kind of key.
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
export function serve(options: ServeOptions, handler: ServeHandler): TlsServer {
  checkOptions(options);
  if (typeof handler !== "function") throw wrongType("handler", "a function", handler);
  const { signal, onError, onListen = announce, automaticCompression } = options;
  checkSignal(signal);
  checkOptionalFunction("onError", onError);
  checkOptionalFunction("onListen", onListen);
  const listener = listenWithDefaults(options, { port: 8000, alpnProtocols: ["h2", "http/1.1"] });
  let server: Server;
  try {
    server = new Server(listener, () => new HttpServer({ onError, automaticCompression }, handler));
  } catch (error) {
    listener.close();
    throw error;
  }
  if (signal?.aborted) server.abort();
  else if (signal) server.finished.then(onAbort(signal, () => server.abort()));
  try {
    onListen(listener.addr);
  } catch (error) {
    server.abort();
    throw error;
  }
  return {
    addr: listener.addr,
    context: listener.context,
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
  readonly #listener: TlsListener;
  readonly #startHttp: () => HttpServer;
  readonly #handshaking = new Set<TlsConnection>();
  #http: HttpServer;
  #isOpen = true;
  #isRef = true;

  constructor(listener: TlsListener, startHttp: () => HttpServer) {
    this.#listener = listener;
    this.#startHttp = startHttp;
    this.#http = startHttp();
    this.finished = this.#acceptAll().then(() => this.#http.finished);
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

  async #acceptAll(): Promise<void> {
    let isFailing = false;
    while (this.#isOpen) {
      try {
        void this.#admit(await this.#listener.accept());
        isFailing = false;
      } catch (error) {
        if (!this.#isOpen) return;
        if (!isFailing) log("Cannot accept connections", error);
        isFailing = true;
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY_MS));
      }
    }
  }

  async #admit(connection: TlsConnection): Promise<void> {
    if (!this.#isOpen) return connection.close();
    const wire = wireOf(connection);
    this.#handshaking.add(connection);
    try {
      const info = await connection.handshake();
      await wire.flush();
      if (this.#isOpen) this.#workingHttp().relay.add(wire, info);
    } catch (error) {
      connection.close();
      const isHeard = settingsOf(this.#listener.context).onHandshakeError !== undefined;
      const isOwnFault = OWN_FAULTS.includes((error as FermataError).code);
      if (isOwnFault && !isHeard) log("A TLS handshake failed", error);
    } finally {
      this.#handshaking.delete(connection);
    }
  }

  #workingHttp(): HttpServer {
    if (this.#http.hasFailed) {
      this.#http = this.#startHttp();
      this.#http.setRef(this.#isRef);
    }
    return this.#http;
  }
}

function announce({ hostname, port }: Deno.NetAddr): void {
  console.error(
    `Listening on https://${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}/`,
  );
}
