import { Buffer } from "node:buffer";
import net from "node:net";
import type { Duplex } from "node:stream";
import type { PeerCertificate } from "node:tls";
import { causedBy } from "../../../ffi/error.ts";
import {
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  wrongType,
} from "../../support/validate.ts";
import { controlOf, type TlsConnection } from "../connection.ts";
import type { TlsContext } from "../context.ts";
import type { HandshakeInfo } from "../options.ts";
import { linkedChain } from "./certificates.ts";
import { CLIENT_NAMES, clientContext, type ClientOptions } from "./client_options.ts";
import { omit } from "./options.ts";
import { openSocket, SecureSocket } from "./socket.ts";

/** The options of {@linkcode connect}: those for TLS, and those of `net.connect`. */
export interface ConnectOptions
  extends ClientOptions, Partial<Omit<net.TcpNetConnectOpts, "onread">> {
  /** A Unix socket to connect to, in place of `host` and `port`. */
  path?: string;
  /** A stream to use in place of a new connection, as for STARTTLS. */
  socket?: Duplex;
}

/**
 * What {@linkcode connect} returns: a stream with the usual members of a client's `tls.TLSSocket`.
 */
export type ClientSocket = SecureSocket;

/**
 * Replaces `tls.connect`, with any kind of key. What is written before `secureConnect` waits until
 * the server has been verified. The socket, like an `Agent`, emits `keylog`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { text } from "node:stream/consumers";
 * import { connect, listenTls, makeCertificate } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * using listener = listenTls({ hostname: "127.0.0.1", cert, key });
 * const greeted = listener.accept().then((it) => new Response("hi").body!.pipeTo(it.writable));
 *
 * assert.equal(await text(connect({ host: "127.0.0.1", port: listener.addr.port, ca })), "hi");
 * await greeted;
 * ```
 */
export function connect(options: ConnectOptions, onSecureConnect?: () => void): ClientSocket {
  checkOptions(options);
  checkOptionalFunction("onSecureConnect", onSecureConnect);
  const context = clientContext(options);
  try {
    const socket = connectWith(context, options);
    return onSecureConnect ? socket.once("secureConnect", onSecureConnect) : socket;
  } finally {
    if (context !== options.context) context.close();
  }
}

/** Of the TLS options, this reads only `servername` and `checkServerIdentity`. */
export function connectWith(context: TlsContext, options: ConnectOptions): ClientSocket {
  checkSignal(options.signal ?? undefined);
  const tcp = options.socket ?? connectTcp(options);
  const dialled: string | undefined = Reflect.get(Object(tcp), "_host");
  const serverName = options.servername || options.host || dialled || "localhost";
  try {
    if (typeof serverName !== "string") {
      throw wrongType(options.servername ? "servername" : "host", "a string", serverName);
    }
    return new ConnectingSocket(context.connect(tcp, { serverName }), tcp, options);
  } catch (error) {
    if (tcp !== options.socket) tcp.destroy();
    throw error;
  }
}

function connectTcp(options: ConnectOptions): net.Socket {
  // The decrypted socket has the timeout and the signal.
  const { timeout: _, signal: __, ...rest } = omit(options, CLIENT_NAMES) as ConnectOptions;
  return net.connect(rest as net.NetConnectOpts).setNoDelay(options.noDelay ?? true);
}

class ConnectingSocket extends SecureSocket {
  readonly #tls: TlsConnection;
  readonly #checkIdentity: ClientOptions["checkServerIdentity"];
  #hasStarted = false;

  constructor(
    tls: TlsConnection,
    tcp: Duplex & { connecting?: boolean },
    options: ConnectOptions & { highWaterMark?: number },
  ) {
    super(controlOf(tls), options, options.signal ?? undefined);
    this.#tls = tls;
    this.#checkIdentity = options.checkServerIdentity;
    if (options.timeout) this.setTimeout(options.timeout);
    // Forward the error unchanged, to keep a system code such as ECONNREFUSED.
    tcp.on("error", (error) => this.destroy(error));
    this.connecting = this.pending = tcp.connecting === true;
    if (!this.connecting) globalThis.process.nextTick(() => this.#start());
    else {
      tcp.on("lookup", (...args) => this.emit("lookup", ...args));
      tcp.once("connect", () => this.#connected());
      tcp.once("close", () => this.connecting && this.destroy());
    }
  }

  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    this.connecting = false;
    // Otherwise the ClientHello would still be sent.
    if (!this.#hasStarted) controlOf(this.#tls).wire.abort();
    super._destroy(error, done);
  }

  #connected(): void {
    this.connecting = this.pending = false;
    this.emit("connect");
    this.emit("ready");
    this.#start();
  }

  #start(): void {
    if (this.destroyed) return;
    this.#hasStarted = true;
    if (this.listenerCount("keylog") > 0) {
      controlOf(this.#tls).logKeys((line) => this.emit("keylog", Buffer.from(line)));
    }
    // Leave the promise chain, where a listener's exception would become a rejection.
    const { nextTick } = globalThis.process;
    this.#tls.handshake().then(
      (info) => nextTick(() => this.#secure(info)),
      (error) => nextTick(() => this.destroy(error)),
    );
  }

  #secure(info: HandshakeInfo): void {
    if (this.destroyed) return;
    const refusal = this.#refusalOf(info);
    if (refusal) return void this.destroy(refusal);
    openSocket(this, info, () => this.emit("secureConnect"));
  }

  #refusalOf({ serverName, peerCertificates }: HandshakeInfo): Error | undefined {
    const check = this.#checkIdentity;
    try {
      return check?.(serverName!, linkedChain(peerCertificates) as PeerCertificate);
    } catch (cause) {
      return causedBy("PEER_REJECTED", "checkServerIdentity threw", cause);
    }
  }
}
