// TLS over TCP, in the shapes of `Deno.listenTls` and `Deno.connectTls`.

import { FermataError } from "../../ffi/error.ts";
import { checkOptions, checkSignal } from "../support/validate.ts";
import { abortable } from "./abortable.ts";
import type { TlsConnection } from "./connection.ts";
import { settingsOf, TlsContext } from "./context.ts";
import type { TlsOptions } from "./options.ts";
import { closeQuietly } from "./wire.ts";

/** A context's options, or a context that exists. */
export interface ContextOptions extends TlsOptions {
  /** A context to share, in place of all other TLS options. */
  context?: TlsContext;
}

/** The options of {@linkcode listenTls}. */
export interface ListenTlsOptions extends ContextOptions {
  /** Defaults to 0, which takes any free port. */
  port?: number;
  /** Defaults to `"0.0.0.0"`. */
  hostname?: string;
  /** Lets other listeners share the port, as in `Deno.listen`. */
  reusePort?: boolean;
  /** How many connections may wait to be accepted, as in `Deno.listen`. */
  tcpBacklog?: number;
}

/** The options of {@linkcode connectTls}. */
export interface ConnectTlsOptions extends ContextOptions {
  /** The server's port. */
  port: number;
  /** Defaults to `"127.0.0.1"`. */
  hostname?: string;
  /** The name that the server's certificate must be for. Defaults to `hostname`. */
  serverName?: string;
  /** Gives up connecting, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** What {@linkcode listenTls} returns. Iterating over it accepts until it is closed. */
export interface TlsListener extends Deno.Listener<TlsConnection, Deno.NetAddr> {
  /** The context of its connections, where the certificate can be replaced. */
  readonly context: TlsContext;
}

/** As a record, so that the compiler notices an option that is left out. */
const TLS_OPTIONS: Record<keyof TlsOptions, true> = {
  cert: true,
  key: true,
  lookupCertificate: true,
  alpnProtocols: true,
  caCerts: true,
  defaultCaCerts: true,
  clientCaCerts: true,
  clientAuth: true,
  verifyPeer: true,
  minVersion: true,
  maxVersion: true,
  resumption: true,
  handshakeTimeout: true,
  maxHandshakes: true,
  onHandshakeError: true,
};

/** How Deno fails to accept a client that has reset its connection, as health checks do. */
const CLIENT_GONE = ["NotConnected", "ConnectionAborted", "ConnectionReset"];

/**
 * Listens for TLS connections. Each is handed over before its handshake, so a slow or failing
 * client holds up no other.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { connectTls, listenTls, makeCertificate } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * using listener = listenTls({ hostname: "127.0.0.1", port: 0, cert, key });
 * const greeted = listener.accept().then((it) => new Response("hi").body!.pipeTo(it.writable));
 *
 * using client = await connectTls({ port: listener.addr.port, caCerts: [ca] });
 * assert.equal(await new Response(client.readable).text(), "hi");
 * await greeted;
 * ```
 */
export function listenTls(options: ListenTlsOptions): TlsListener {
  return listenWithDefaults(options, { port: 0 });
}

/** {@linkcode listenTls}, for a caller that has defaults of its own. */
export function listenWithDefaults(
  options: ListenTlsOptions,
  defaults: { port: number; alpnProtocols?: string[] },
): TlsListener {
  const context = contextFrom(options, defaults.alpnProtocols);
  settingsOf(context).checkCanServe();
  const { port = defaults.port, hostname, reusePort, tcpBacklog } = options;
  const listener = Deno.listen({ port, hostname, reusePort, tcpBacklog });
  let isClosed = false;

  async function accept(): Promise<TlsConnection> {
    while (true) {
      const transport = await listener.accept().catch((error) => {
        if (isClosed) throw new FermataError("CLOSED", "Cannot accept: the listener is closed");
        if (!CLIENT_GONE.includes(error.name)) throw error;
      });
      if (transport) return secure(transport, () => context.accept(transport));
    }
  }

  async function* connections(): AsyncIterableIterator<TlsConnection> {
    try {
      while (true) yield await accept();
    } catch (error) {
      if (!isClosed) throw error;
    } finally {
      close();
    }
  }

  function close(): void {
    isClosed = true;
    closeQuietly(listener);
  }

  return {
    addr: listener.addr,
    context,
    accept,
    close,
    ref: () => listener.ref(),
    unref: () => listener.unref(),
    [Symbol.asyncIterator]: connections,
    [Symbol.dispose]: close,
  };
}

/**
 * Connects, and resolves once the server's chain and name have been verified. To resume sessions,
 * pass the same `context` each time. See {@linkcode listenTls} for an example.
 */
export async function connectTls(options: ConnectTlsOptions): Promise<TlsConnection> {
  const context = contextFrom(options);
  const { port, hostname = "127.0.0.1", serverName = hostname, signal } = options;
  let connecting: Promise<Deno.TcpConn> | undefined;
  let connection: TlsConnection | undefined;
  try {
    checkSignal(signal);
    signal?.throwIfAborted();
    // Deno does not get the signal: it leaks the socket if an abort races the connect.
    connecting = Deno.connect({ hostname, port });
    const transport = await abortable(connecting, signal);
    connection = secure(transport, () => context.connect(transport, { serverName }));
    await abortable(connection.handshake(), signal);
    return connection;
  } catch (error) {
    if (connection) connection.close();
    else connecting?.then(closeQuietly, () => {});
    throw error;
  } finally {
    if (context !== options.context) context.close();
  }
}

function contextFrom(options: ContextOptions, alpnProtocols?: string[]): TlsContext {
  checkOptions(options);
  // By name: a spread would drop what is inherited, such as a class's `verifyPeer` method.
  const names = Object.keys(TLS_OPTIONS) as (keyof TlsOptions)[];
  const given = names.filter((name) => options[name] !== undefined);
  if (options.context === undefined) {
    const chosen = Object.fromEntries(given.map((name) => [name, options[name]]));
    return new TlsContext({ alpnProtocols, ...chosen });
  }
  settingsOf(options.context).idFor("use the context");
  // To ignore one, such as `verifyPeer`, could let the wrong peer in.
  const [extra] = given;
  if (extra) throw new TypeError(`${extra} cannot go with context; give it to the TlsContext`);
  return options.context;
}

function secure(transport: Deno.TcpConn, open: () => TlsConnection): TlsConnection {
  try {
    // A reply that follows the session tickets would wait for a delayed acknowledgement.
    transport.setNoDelay(true);
  } catch {
    // The peer has gone already, which the handshake will report.
  }
  try {
    return open();
  } catch (error) {
    closeQuietly(transport);
    throw error;
  }
}
