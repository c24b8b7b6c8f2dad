// Hands the connections that chose "h2" to the runtime's HTTP/2 server.

import type { Http2Server, ServerHttp2Session, ServerHttp2Stream } from "node:http2";
import type { Server } from "node:https";
import type { Duplex } from "node:stream";
import { builtin } from "./builtins.ts";
import type { SecureSocket } from "./socket.ts";

/** The runtime behaves differently if one of these has a listener, so it is forwarded only then. */
const EVENTS = [
  "request",
  "checkContinue",
  "checkExpectation",
  "connect",
  "stream",
  "session",
  "sessionError",
  "timeout",
];

/** The members of the TLS socket that a request's socket exposes. */
const SHOWN = [
  "encrypted",
  "authorized",
  "authorizationError",
  "servername",
  "alpnProtocol",
  "remoteAddress",
  "remotePort",
  "remoteFamily",
  "localAddress",
  "localPort",
  "localFamily",
  "address",
  "getPeerCertificate",
  "getPeerX509Certificate",
  "getProtocol",
  "getCipher",
  "isSessionReused",
] as const;

export interface Http2Connection {
  session: ServerHttp2Session;
  streams: Set<ServerHttp2Stream>;
}

export class Http2 {
  readonly #front: Server;
  readonly #server: Http2Server;
  readonly #passers = new Map<string, (...args: unknown[]) => void>();

  constructor(front: Server, options: object) {
    this.#front = front;
    // HTTP/1.1's connections never come here.
    this.#server = builtin("node:http2").createServer({ ...options, allowHTTP1: false } as object);
  }

  serve(socket: SecureSocket): Http2Connection {
    this.#matchListeners();
    Object.assign(this.#server, { timeout: this.#front.timeout });
    const streams = new Set<ServerHttp2Stream>();
    let session!: ServerHttp2Session;
    this.#server.prependOnceListener("session", (made) => {
      session = made;
      // `session.socket` is a proxy, which binds methods to its target.
      const wrapper = session.socket.valueOf() as Duplex;
      showThrough(session, wrapper, socket);
      if (wrapper !== socket) closeWithPeer(wrapper, socket);
    });
    this.#server.emit("connection", socket);
    session.prependListener("stream", (stream: ServerHttp2Stream) => {
      streams.add(stream.once("close", () => streams.delete(stream)));
      // A client can cause one, so an error that nobody listens for must not end the process.
      stream.on("error", () => {});
    });
    return { session, streams };
  }

  #matchListeners(): void {
    for (const event of EVENTS) {
      const passer = this.#passers.get(event);
      const isHeard = this.#front.listenerCount(event) > 0;
      if (isHeard && !passer) {
        this.#passers.set(event, (...args) => this.#front.emit(event, ...args));
        this.#server.on(event, this.#passers.get(event)!);
      } else if (passer && !isHeard) {
        this.#passers.delete(event);
        this.#server.off(event, passer);
      }
    }
  }
}

/** Copies the TLS members to the session and to Node's wrapper, which assume plain TCP. */
function showThrough(session: ServerHttp2Session, wrapper: Duplex, socket: SecureSocket): void {
  const show = (target: object, name: typeof SHOWN[number]) => {
    const member = socket[name];
    const value = typeof member === "function" ? member.bind(socket) : member;
    Object.defineProperty(target, name, { value, writable: true, configurable: true });
  };
  if (wrapper !== socket) { for (const name of SHOWN) show(wrapper, name); }
  show(session, "encrypted");
  show(session, "alpnProtocol");
}

/**
 * By default, Node's wrapper answers the peer's end with a shutdown, and fails an assertion if the
 * session writes before that is complete. A destroyed wrapper drops such writes.
 */
function closeWithPeer(wrapper: Duplex, socket: SecureSocket): void {
  socket.once("end", () => {
    socket.end();
    wrapper.destroy();
  });
}
