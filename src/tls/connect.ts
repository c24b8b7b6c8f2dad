import { checkSignal } from "../support/validate.ts";
import { abortable } from "./abortable.ts";
import type { TlsConnection } from "./connection.ts";
import { contextFrom, type ContextOptions } from "./context_options.ts";
import { closeTcp, connectTcp, type TcpSocket, tune } from "./transport/tcp.ts";

/** The options of {@linkcode connectTls}. */
export interface ConnectTlsOptions extends ContextOptions {
  /** The server's port. */
  port: number;
  /** Defaults to `"127.0.0.1"`. */
  hostname?: string;
  /** The name that the server's certificate must be for. Defaults to `hostname`. */
  serverName?: string;
  /**
   * Rejects at once with the signal's reason. On Deno, a pending TCP connect finishes before it is
   * closed.
   */
  signal?: AbortSignal;
}

/**
 * Connects, and resolves once the server's chain and name have been verified. To resume sessions,
 * pass the same `context` each time. See {@linkcode listenTls} for an example.
 */
export async function connectTls(options: ConnectTlsOptions): Promise<TlsConnection> {
  const context = contextFrom(options);
  const { port, hostname = "127.0.0.1", serverName = hostname, signal } = options;
  let connecting: Promise<TcpSocket> | undefined;
  let connection: TlsConnection | undefined;
  try {
    checkSignal(signal);
    signal?.throwIfAborted();
    connecting = connectTcp(hostname, port, signal);
    const transport = await abortable(connecting, signal);
    tune(transport, false);
    connection = context.connect(transport, { serverName });
    await abortable(connection.handshake(), signal);
    return connection;
  } catch (error) {
    if (connection) connection.close();
    else connecting?.then(closeTcp, () => {});
    throw error;
  } finally {
    if (context !== options.context) context.close();
  }
}
