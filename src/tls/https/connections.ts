// A server's connections: each completes its handshake, and then goes to the runtime's HTTP server.

import { Buffer } from "node:buffer";
import type { Server } from "node:https";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { FermataError } from "../../../ffi/error.ts";
import { type Control, controlOf } from "../connection.ts";
import { acceptWith, hearsErrors, settingsOf, type TlsContext } from "../context.ts";
import { FaultLog, isOwnFault } from "../faults.ts";
import { Limits } from "../limits.ts";
import type { HandshakeInfo } from "../options.ts";
import { KEEP_ALIVE_MS } from "../transport/tcp.ts";
import { Http2, type Http2Connection } from "./http2.ts";
import { awaitsPeer } from "./idle.ts";
import { NamedCertificates } from "./names.ts";
import { type CreateServerOptions, httpOptions } from "./options.ts";
import { openSocket, SecureSocket } from "./socket.ts";

const CANNOT_ACCEPT = "Cannot accept a client";

/** A user may emit any stream as a connection. */
type Tcp = Duplex & Partial<Socket>;

interface Connection {
  readonly control: Control;
  readonly socket: SecureSocket;
  isSecure: boolean;
  http2?: Http2Connection;
}

export class Connections {
  /** The context for new connections. */
  context: TlsContext;
  readonly named: NamedCertificates = new NamedCertificates();
  readonly #server: Server;
  readonly #options: ReturnType<typeof httpOptions>;
  readonly #blockList: CreateServerOptions["blockList"];
  readonly #serveHttp1: (socket: SecureSocket) => void;
  readonly #log = new FaultLog();
  readonly #limits: Limits;
  /** A connection stays here until its transport is closed. */
  readonly #open = new Set<Connection>();
  readonly #bySocket = new WeakMap<object, Connection>();
  #http2: Http2 | undefined;
  #isClosing = false;

  /** Replaces the runtime's own TLS in `server`. */
  constructor(server: Server, context: TlsContext, options: CreateServerOptions) {
    this.context = context;
    this.#server = server;
    this.#options = httpOptions(options);
    this.#blockList = options.blockList;
    this.#limits = new Limits(options, this.#log);
    const [serveHttp1] = server.listeners("secureConnection");
    this.#serveHttp1 = (socket) => serveHttp1.call(server, socket);
    server.removeAllListeners("connection").on("connection", (it) => this.#accept(it as Tcp));
    server.removeAllListeners("secureConnection").on("secureConnection", (it) => this.#serve(it));
    server.on("listening", () => this.#isClosing = false);
  }

  /** Makes the HTTP/2 server, which checks its options. */
  prepareHttp2(): Http2 {
    return this.#http2 ??= new Http2(this.#server, this.#options);
  }

  /** Each HTTP/2 session ends once its streams have. */
  close(): void {
    this.#isClosing = true;
    for (const connection of this.#open) {
      connection.http2?.session.close();
      if (connection.socket.destroyed) hurry(connection);
    }
  }

  closeIdle(): void {
    for (const { http2 } of this.#open) if (http2?.streams.size === 0) http2.session.close();
  }

  /**
   * Closes the connections that the HTTP/1.1 server does not track. As in Node, upgraded sockets
   * stay open.
   */
  closeAll(): void {
    for (const connection of this.#open) {
      const { socket, isSecure, http2 } = connection;
      if (!isSecure || http2 || socket.destroyed) cut(connection);
    }
  }

  #accept(tcp: Tcp): void {
    // An earlier listener may have destroyed the socket.
    if (tcp.destroyed) return;
    if (!this.#limits.admits()) return this.#drop(tcp);
    const { context } = this;
    let tls;
    try {
      if (this.#isBlocked(tcp)) return void tcp.destroy();
      const { keepAlive = true, keepAliveInitialDelay = KEEP_ALIVE_MS } = this.#options;
      if (keepAlive) tcp.setKeepAlive?.(true, keepAliveInitialDelay);
      tls = acceptWith(context, tcp, this.named.after(settingsOf(context).lookup));
    } catch (error) {
      tcp.destroy();
      return this.#log.report(CANNOT_ACCEPT, error);
    }
    const control = controlOf(tls);
    const socket = new SecureSocket(control, this.#options);
    if (this.#server.listenerCount("keylog") > 0) {
      control.logKeys((line) => this.#server.emit("keylog", Buffer.from(line), socket));
    }
    const connection: Connection = { control, socket, isSecure: false };
    this.#open.add(connection);
    this.#bySocket.set(socket, connection);
    tcp.on("close", () => this.#open.delete(connection));
    socket.on("close", () => this.#isClosing && hurry(connection));
    // As on Node's sockets, an error that nobody listens for does not end the process.
    socket.on("error", () => {});
    this.#limits.watch({
      wire: control.wire,
      awaitsPeer: () =>
        connection.isSecure ? awaitsPeer(socket, connection.http2) : control.awaitsPeer(),
      cut: (error) => connection.isSecure ? cut(connection) : control.cut(error),
    });
    // Leave the promise chain, where a listener's exception would become a rejection.
    const { nextTick } = globalThis.process;
    tls.handshake().then(
      (info) => nextTick(() => this.#admit(connection, context, info)),
      (error) => nextTick(() => this.#refuse(connection, context, error)),
    );
  }

  #drop(tcp: Tcp): void {
    const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = tcp;
    tcp.destroy();
    const ends = { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily };
    this.#server.emit("drop", ends);
  }

  /** Not every runtime implements `blockList`. */
  #isBlocked({ remoteAddress }: Tcp): boolean {
    if (!this.#blockList || remoteAddress === undefined) return false;
    return this.#blockList.check(remoteAddress, remoteAddress.includes(":") ? "ipv6" : "ipv4");
  }

  #admit(connection: Connection, context: TlsContext, info: HandshakeInfo): void {
    const { socket } = connection;
    if (socket.destroyed) return;
    if (!this.#open.has(connection)) return cut(connection);
    connection.isSecure = true;
    openSocket(socket, info);
    if (!socket.authorized && settingsOf(context).asksForCertificates) {
      socket.authorizationError = "UNABLE_TO_GET_ISSUER_CERT";
    }
    // RFC 8737 ends a challenge with its handshake.
    if (info.alpnProtocol === "acme-tls/1") socket.destroySoon();
    else if (!socket.destroyed) this.#server.emit("secureConnection", socket);
    else this.#server.emit("tlsClientError", socket.errored, socket);
  }

  #refuse({ socket }: Connection, context: TlsContext, error: FermataError): void {
    // This side has closed it.
    if (socket.destroyed) return;
    socket.destroy();
    // The runtime has a listener of its own, which passes it on as "clientError".
    const isHeard = hearsErrors(context) || this.#server.listenerCount("tlsClientError") > 1;
    const { identity, lookup } = settingsOf(context);
    const hasNone = error.code === "NO_CERTIFICATE" && !identity && !this.named.after(lookup);
    if (!isHeard && (hasNone || isOwnFault(error))) this.#log.report(CANNOT_ACCEPT, error);
    this.#server.emit("tlsClientError", error, socket);
  }

  #serve(stream: object): void {
    const socket = stream as SecureSocket;
    if (socket.destroyed) return;
    const connection = this.#bySocket.get(socket);
    if (connection === undefined || socket.alpnProtocol !== "h2") return this.#serveHttp1(socket);
    connection.http2 = this.prepareHttp2().serve(socket);
    if (this.#isClosing) connection.http2.session.close();
  }
}

/** Closes at once, even if it is waiting for its peer to hang up. */
function cut({ socket, control }: Connection): void {
  socket.destroy();
  control.wire.abort();
}

/** A server that is closing waits only one second for its peers to hang up. */
function hurry({ control: { wire } }: Connection): void {
  wire.hurry();
  wire.transport.setRef(true);
}
