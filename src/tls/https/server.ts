import type { RequestListener } from "node:http";
import type { Server } from "node:https";
import { FermataError } from "../../../ffi/error.ts";
import { checkOptionalFunction } from "../../support/validate.ts";
import { settingsOf, type TlsContext } from "../context.ts";
import { contextFrom } from "../context_options.ts";
import type { Credentials } from "../options.ts";
import { builtin } from "./builtins.ts";
import { Connections } from "./connections.ts";
import { listenForTcp } from "./listening.ts";
import { lookupFor } from "./names.ts";
import {
  conflict,
  contextOptions,
  type CreateServerOptions,
  httpOptions,
  type SecureOptions,
  secureOptions,
} from "./options.ts";
import { shareTicketKeys } from "./ticket_keys.ts";

/** What {@linkcode createServer} returns: the runtime's `https.Server`, with Fermata's TLS. */
export type HttpsServer = Server & {
  /** The context of new connections, where the certificate can be replaced. */
  readonly context: TlsContext;
  /**
   * Serves this certificate to clients that ask for `hostname`, where `*` matches within one label.
   * `SNICallback` or `lookupCertificate` is asked first. Then the last name added that matches
   * wins.
   */
  addContext(hostname: string, credentials: Credentials): void;
  /**
   * Replaces the given TLS options, such as `cert` or `crl`, for new connections. It keeps the
   * rest, and shared ticket keys. If it throws, nothing changes.
   */
  setSecureContext(options: CreateServerOptions): void;
};

/**
 * Replaces `https.createServer`, with any kind of key, on Node, Bun and Deno 2.9. On Deno 2.5 it
 * throws `UNSUPPORTED_PLATFORM`.
 *
 * Events, methods and timeouts are Node's. A failed handshake emits `tlsClientError` and then
 * `clientError`. `keylog` is emitted for handshakes that start while it has a listener.
 *
 * In HTTP/2, `close()` ends each session after its streams, `closeIdleConnections()` ends those
 * with no stream, and `closeAllConnections()` ends them all. A client that hangs up cancels its
 * streams.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { once } from "node:events";
 * import { get } from "node:https";
 * import type { AddressInfo } from "node:net";
 * import { text } from "node:stream/consumers";
 * import { createServer, makeCertificate } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * const server = createServer({ cert, key }, (_request, response) => response.end("hi"));
 * await once(server.listen(0, "127.0.0.1"), "listening");
 *
 * const { port } = server.address() as AddressInfo;
 * const [response] = await once(get({ host: "127.0.0.1", port, ca }), "response");
 * assert.equal(await text(response), "hi");
 * server.close();
 * ```
 */
export function createServer(requestListener?: RequestListener): HttpsServer;
/** Replaces `https.createServer`. Without a certificate, handshakes fail with `NO_CERTIFICATE`. */
export function createServer(
  options: CreateServerOptions,
  requestListener?: RequestListener,
): HttpsServer;
export function createServer(
  options?: CreateServerOptions | RequestListener,
  requestListener?: RequestListener,
): HttpsServer {
  if (typeof options === "function") return createServer({}, options);
  options ??= {};
  const secure = secureOptions(options);
  checkOptionalFunction("requestListener", requestListener);
  const context = contextFor(secure);
  const server = runtimeServer(options, requestListener);
  const connections = new Connections(server, context, options);
  if (options.settings !== undefined) connections.prepareHttp2();

  precede(server, "close", () => connections.close());
  precede(server, "closeIdleConnections", () => connections.closeIdle());
  precede(server, "closeAllConnections", () => connections.closeAll());
  server.addContext = (hostname, given) => connections.named.add(hostname, given as Credentials);
  let kept = withoutSecrets(secure);
  server.setSecureContext = (changes) => {
    const changed = { ...kept, ...secureOptions(changes as CreateServerOptions) };
    const next = contextFor(changed);
    if (!changed.context) {
      settingsOf(next).inheritTicketKeys(settingsOf(connections.context));
      settingsOf(next).inheritIdentity(settingsOf(connections.context));
    }
    connections.context = next;
    kept = withoutSecrets(changed);
  };
  const get = () => connections.context;
  shareTicketKeys(server, get);
  return Object.defineProperty(server, "context", { get }) as HttpsServer;
}

function contextFor(options: SecureOptions): TlsContext {
  const chosen = contextOptions(options);
  if (options.SNICallback !== undefined) {
    if (chosen.lookupCertificate) throw conflict("SNICallback", "lookupCertificate");
    chosen.lookupCertificate = lookupFor(options.SNICallback);
  }
  return contextFrom(chosen, ["http/1.1"]);
}

function withoutSecrets(options: SecureOptions): SecureOptions {
  const { cert: _, key: _key, pfx: _pfx, passphrase: _word, ticketKeys: _keys, ...rest } = options;
  return rest;
}

function runtimeServer(options: CreateServerOptions, listener?: RequestListener): Server {
  const chosen = { noDelay: true, ...httpOptions(options) };
  const server = new (builtin("node:https").Server)(chosen, listener);
  if (server.listenerCount("secureConnection") === 0) {
    const message = "Cannot create the server: this runtime's node:https cannot serve a custom " +
      "stream. Upgrade the runtime or, on Deno, use serve()";
    throw new FermataError("UNSUPPORTED_PLATFORM", message);
  }
  listenForTcp(server, chosen);
  return server;
}

/** Runs `action` before each call of one of the runtime's methods. */
function precede(server: Server, name: keyof Server, action: () => void): void {
  const method = server[name] as (...args: unknown[]) => unknown;
  Reflect.set(server, name, (...args: unknown[]) => (action(), method.apply(server, args)));
}
