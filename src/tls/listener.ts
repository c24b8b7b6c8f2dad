import { FermataError } from "../../ffi/error.ts";
import { controlOf, type TlsConnection } from "./connection.ts";
import { settingsOf, type TicketKeyMethods, ticketKeyMethods, type TlsContext } from "./context.ts";
import { contextFrom, type ContextOptions } from "./context_options.ts";
import { FaultLog } from "./faults.ts";
import { type LimitOptions, Limits } from "./limits.ts";
import { closeQuietly, type NetAddr } from "./transport/conn.ts";
import { closeTcp, listenTcp, type TcpSocket, tune } from "./transport/tcp.ts";

/** The options of {@linkcode listenTls}. */
export interface ListenTlsOptions extends ContextOptions, LimitOptions {
  /** Defaults to 0, which takes any free port. */
  port?: number;
  /** Defaults to `"0.0.0.0"`. On Node and Bun, it must be an IP address or `"localhost"`. */
  hostname?: string;
  /** Lets other listeners share the port, as in `Deno.listen`. */
  reusePort?: boolean;
  /** How many connections may wait to be accepted, as in `Deno.listen`. */
  tcpBacklog?: number;
}

/** What {@linkcode listenTls} returns. Iterating over it accepts until it is closed. */
export interface TlsListener extends AsyncIterable<TlsConnection>, Disposable {
  /** The address that it listens on. */
  readonly addr: NetAddr;
  /** The context of its connections, where the certificate can be replaced. */
  readonly context: TlsContext;
  /** Resolves to the next connection, whose handshake has not started. */
  accept(): Promise<TlsConnection>;
  /** Stops listening, and rejects a pending `accept`. Open connections stay open. */
  close(): void;
  /** Lets a pending `accept` keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while an `accept` is pending. */
  unref(): void;
  /** Accepts until the listener is closed. */
  [Symbol.asyncIterator](): AsyncIterableIterator<TlsConnection>;
}

/** How Deno fails to accept a client that has reset its connection, as health checks do. */
const CLIENT_GONE = ["NotConnected", "ConnectionAborted", "ConnectionReset"];

/**
 * Listens for TLS connections. Each is returned before its handshake, so a slow or failing client
 * delays no other. On Node and Bun, a client that resets before it is accepted appears as a failed
 * handshake.
 *
 * TCP keep-alive starts after a minute, or after the system's default on Deno.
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
export function listenTls(options: ListenTlsOptions): TlsListener & TicketKeyMethods {
  return listenFor(options, { port: 0, log: new FaultLog() });
}

/** What the caller, `listenTls` or `serve`, supplies. */
interface Owner {
  port: number;
  alpnProtocols?: string[];
  log: FaultLog;
  /** Closes the sockets of the connections that have ended. */
  tidy?: () => void;
}

export function listenFor(options: ListenTlsOptions, owner: Owner): TlsListener & TicketKeyMethods {
  const context = contextFrom(options, owner.alpnProtocols);
  settingsOf(context).checkCanServe();
  const limits = new Limits(options, owner.log);
  const { port = owner.port, hostname, reusePort, tcpBacklog } = options;
  const listener = listenTcp({ port, hostname, reusePort, tcpBacklog });
  let isClosed = false;

  async function accept(): Promise<TlsConnection> {
    while (true) {
      const transport = await listener.accept().catch((error) => {
        if (isClosed) throw new FermataError("CLOSED", "Cannot accept: the listener is closed");
        if (!CLIENT_GONE.includes(error.name)) throw error;
      });
      if (!transport) continue;
      if (limits.admits(owner.tidy)) return secure(transport);
      closeTcp(transport);
    }
  }

  function secure(transport: TcpSocket): TlsConnection {
    tune(transport, true);
    try {
      const connection = context.accept(transport);
      limits.watch(controlOf(connection));
      return connection;
    } catch (error) {
      closeTcp(transport);
      throw error;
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
    ...ticketKeyMethods(context),
    accept,
    close,
    ref: () => listener.ref(),
    unref: () => listener.unref(),
    [Symbol.asyncIterator]: connections,
    [Symbol.dispose]: close,
  };
}
