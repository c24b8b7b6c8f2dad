// The environment variables that change what `Deno.serve` does with a connection.

import { FermataError } from "../../../ffi/error.ts";
import { setting } from "../../../ffi/runtime.ts";
import { deferred } from "../deferred.ts";
import type { Relay } from "./relay.ts";

export const LOOPBACK = "127.0.0.1";
/** A port that no real connection comes from. */
const PROBE_PORT = 1;

let ignoresProxyHeaders = false;

/**
 * `DENO_SERVE_ADDRESS` redirects either a process's first server or all of them, so try twice.
 */
export function serveOnLoopback(
  listen: () => Deno.HttpServer<Deno.NetAddr>,
): Deno.HttpServer<Deno.NetAddr> {
  for (const isLast of [false, true]) {
    try {
      const server = listen();
      if (server.addr.hostname === LOOPBACK) return server;
      void server.shutdown();
    } catch (error) {
      const { AddrInUse, AddrNotAvailable } = Deno.errors;
      if (!(error instanceof AddrInUse || error instanceof AddrNotAvailable)) throw error;
      if (isLast && !setting("DENO_SERVE_ADDRESS")) throw error;
    }
  }
  throw unsafe(
    "DENO_SERVE_ADDRESS",
    "it would move the plaintext off this process's loopback port",
  );
}

/**
 * Sends a test request to find out whether a header can set a client's address. Reading
 * `DENO_TRUST_PROXY_HEADERS` would not work: Deno removes it at its first request, and permissions
 * may forbid reading it.
 */
export class ProxyProbe {
  readonly #path = `/${crypto.randomUUID()}`;
  readonly #verdict = deferred();
  #running: Promise<void> | undefined;

  /** Rejects if the header is trusted. If the request cannot be sent, the next call retries. */
  run(relay: Relay): Promise<void> {
    if (ignoresProxyHeaders) return Promise.resolve();
    if (this.#running) return this.#running;
    try {
      const header = `x-deno-client-address: ${LOOPBACK}:${PROBE_PORT}`;
      const connection = relay.probe(`GET ${this.#path} HTTP/1.0\r\n${header}\r\n\r\n`);
      return this.#running = this.#verdict.promise.finally(() => connection.free());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Handles a request that did not come through the relay, which may be the test request. */
  hear(request: Request, { port }: Deno.NetAddr): void {
    if (!this.#running || !request.url.endsWith(this.#path)) return;
    if (port === PROBE_PORT) return this.#verdict.reject(trustsProxies());
    ignoresProxyHeaders = true;
    this.#verdict.resolve();
  }

  /** The server has stopped. */
  giveUp(): void {
    if (this.#running) this.#verdict.reject(new FermataError("CLOSED", "The server has stopped"));
  }
}

function trustsProxies(): FermataError {
  return unsafe("DENO_TRUST_PROXY_HEADERS", "a header could forge a client's address");
}

function unsafe(variable: string, why: string): FermataError {
  const message = `Cannot serve while ${variable} is set, since ${why}; unset it`;
  return new FermataError("UNSAFE_SETTING", message);
}
