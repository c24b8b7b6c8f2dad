import type { FermataError, FermataErrorCode } from "../../ffi/error.ts";
import { onAbort } from "../jobs/on_abort.ts";
import { checkOptionalFunction, checkOptions, checkSignal, wrongType } from "../jobs/validate.ts";
import { type TlsConnection, wireOf } from "./connection.ts";
import { settingsOf, type TlsContext } from "./context.ts";
import { type ServeHandler, startHttpServer } from "./http_server.ts";
import { listenTls, type ListenTlsOptions, type TlsListener } from "./net.ts";
import type { Relay } from "./relay.ts";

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
  const { port = 8000, signal, onError, onListen = announce, automaticCompression } = options;
  checkSignal(signal);
  checkOptionalFunction("onError", onError);
  checkOptionalFunction("onListen", onListen);
  const alpnProtocols = options.alpnProtocols ?? (options.context ? undefined : ["h2", "http/1.1"]);
  const listener = listenTls({ ...options, port, alpnProtocols });
  const forced = new AbortController();
  let started: ReturnType<typeof startHttpServer>;
  try {
    started = startHttpServer({ signal: forced.signal, onError, automaticCompression }, handler);
  } catch (error) {
    listener.close();
    throw error;
  }
  const { http, relay } = started;
  const door = new Door(listener, relay);

  function shutdown(): Promise<void> {
    if (door.isOpen) {
      door.close();
      void http.shutdown();
    }
    return finished;
  }

  function abort(): void {
    // Deno cannot abort a server that is shutting down, but it stops once its links are cut.
    if (door.isOpen) forced.abort();
    door.close();
    relay.close();
  }

  const stopListening = signal && onAbort(signal, abort);
  const finished = http.finished.finally(async () => {
    door.close();
    await relay.drain();
    stopListening?.();
  });
  if (signal?.aborted) abort();
  try {
    onListen(listener.addr);
  } catch (error) {
    abort();
    throw error;
  }
  return {
    addr: listener.addr,
    context: listener.context,
    finished,
    shutdown,
    ref: () => (listener.ref(), http.ref()),
    unref: () => (listener.unref(), http.unref()),
    [Symbol.asyncDispose]: shutdown,
  };
}

/** Accepts connections, and hands each to the relay once its handshake is complete. */
class Door {
  isOpen = true;
  readonly #listener: TlsListener;
  readonly #relay: Relay;
  readonly #handshaking = new Set<TlsConnection>();

  constructor(listener: TlsListener, relay: Relay) {
    this.#listener = listener;
    this.#relay = relay;
    void this.#acceptAll();
  }

  close(): void {
    this.isOpen = false;
    this.#listener.close();
    for (const connection of this.#handshaking) connection.close();
  }

  async #acceptAll(): Promise<void> {
    let isFailing = false;
    while (this.isOpen) {
      try {
        void this.#admit(await this.#listener.accept());
        isFailing = false;
      } catch (error) {
        if (!this.isOpen) return;
        if (!isFailing) console.error(error);
        isFailing = true;
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY_MS));
      }
    }
  }

  async #admit(connection: TlsConnection): Promise<void> {
    if (!this.isOpen) return connection.close();
    const wire = wireOf(connection);
    this.#handshaking.add(connection);
    try {
      const info = await connection.handshake();
      await wire.flush();
      if (this.isOpen) this.#relay.add(wire, info);
    } catch (error) {
      connection.close();
      const isHeard = settingsOf(this.#listener.context).onHandshakeError !== undefined;
      if (!isHeard && OWN_FAULTS.includes((error as FermataError).code)) console.error(error);
    } finally {
      this.#handshaking.delete(connection);
    }
  }
}

function announce({ hostname, port }: Deno.NetAddr): void {
  console.error(
    `Listening on https://${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}/`,
  );
}
