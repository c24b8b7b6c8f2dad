// TCP through Deno's API on Deno, and through `node:net` elsewhere.

import net from "node:net";
import { getSystemErrorName } from "node:util";
import { IS_DENO } from "../../../ffi/runtime.ts";
import { checkInteger, wrongType } from "../../support/validate.ts";
import { type Deferred, deferred } from "../deferred.ts";
import { closeQuietly, type Conn, type NetAddr } from "./conn.ts";

export type TcpSocket = (Conn<NetAddr> & DenoOptions) | net.Socket;

interface DenoOptions {
  setNoDelay(noDelay: boolean): void;
  setKeepAlive(keepAlive: boolean): void;
}

export interface TcpListener {
  readonly addr: NetAddr;
  accept(): Promise<TcpSocket>;
  close(): void;
  ref(): void;
  unref(): void;
}

interface ListenOptions {
  port: number;
  hostname?: string;
  reusePort?: boolean;
  tcpBacklog?: number;
}

/** How long a peer may be silent before the kernel asks whether it is still there. */
export const KEEP_ALIVE_MS = 60_000;

export function listenTcp(options: ListenOptions): TcpListener {
  const { hostname = "0.0.0.0" } = options;
  const checked = { ...options, hostname, port: checkAddress(hostname, options.port) };
  return IS_DENO ? Deno.listen(checked) : new NodeListener(checked);
}

/** Returns the port as a number. Like every runtime, it accepts a string of digits too. */
function checkAddress(hostname: unknown, port: unknown): number {
  if (typeof hostname !== "string") throw wrongType("hostname", "a string", hostname);
  const isDigits = typeof port === "string" && /^\s*\d+\s*$/.test(port);
  return checkInteger("port", isDigits ? Number(port) : port, 0, 65535);
}

/** Deno does not get the signal: it leaks the socket if an abort races the connect. */
export function connectTcp(
  hostname: string,
  port: number,
  signal?: AbortSignal,
): Promise<TcpSocket> {
  port = checkAddress(hostname, port);
  if (IS_DENO) return Deno.connect({ hostname, port });
  return new Promise((resolve, reject) => {
    const socket = net.connect({ host: hostname.replace(/^\[(.*)\]$/, "$1"), port });
    const abort = () => socket.destroy(new Error("aborted"));
    signal?.addEventListener("abort", abort);
    const settle = (error?: Error) => {
      signal?.removeEventListener("abort", abort);
      if (error) reject(error);
      else resolve(socket);
    };
    socket.once("connect", () => settle()).once("error", settle);
  });
}

/** Sets the options of a socket that is ours. */
export function tune(socket: TcpSocket, isAccepted: boolean): void {
  try {
    // A reply that follows the session tickets would wait for a delayed acknowledgement.
    socket.setNoDelay(true);
    // Deno ignores the delay, and uses the system's default.
    if (isAccepted) (socket as net.Socket).setKeepAlive(true, KEEP_ALIVE_MS);
  } catch {
    // The peer has gone already, which the handshake will report.
  }
}

export function closeTcp(socket: TcpSocket): void {
  if ("destroy" in socket) socket.destroy();
  else closeQuietly(socket);
}

/** As `Deno.listen`: it has its address at once, and only a pending accept keeps the process alive. */
class NodeListener implements TcpListener {
  readonly addr: NetAddr;
  readonly #server = net.createServer({ allowHalfOpen: true, pauseOnConnect: true });
  /** Connections that Node accepted before `accept` was called. */
  readonly #arrived: net.Socket[] = [];
  readonly #accepting: Deferred<net.Socket>[] = [];
  #isRef = true;

  constructor(options: ListenOptions & { hostname: string }) {
    const { port, hostname, reusePort = false, tcpBacklog = 511 } = options;
    const host = hostname === "localhost" ? "127.0.0.1" : hostname.replace(/^\[(.*)\]$/, "$1");
    if (!net.isIP(host)) throw wrongType("hostname", 'an IP address or "localhost"', hostname);
    this.#server.on("error", (error) => this.#next()?.reject(error));
    this.#server.on("connection", (socket) => {
      // If the socket fails before it is accepted, the handshake reports that.
      socket.on("error", () => {}).unref();
      if (this.#accepting.length > 0) this.#next()!.resolve(socket);
      else if (this.#arrived.length < tcpBacklog) this.#arrived.push(socket);
      else socket.destroy();
    });
    const address = { host, port, reusePort };
    listenNow(this.#server, { ...address, backlog: tcpBacklog });
    const bound = this.#server.address() as net.AddressInfo;
    this.addr = { transport: "tcp", hostname: bound.address, port: bound.port };
    this.#hold();
  }

  accept(): Promise<net.Socket> {
    if (!this.#server.listening) return Promise.reject(new Error("The listener is closed"));
    if (this.#arrived.length > 0) return Promise.resolve(this.#arrived.shift()!);
    this.#accepting.push(deferred());
    this.#hold();
    return this.#accepting.at(-1)!.promise;
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#arrived.splice(0)) socket.destroy();
    for (const { reject } of this.#accepting.splice(0)) reject(new Error("The listener is closed"));
  }

  ref(): void {
    this.#isRef = true;
    this.#hold();
  }

  unref(): void {
    this.#isRef = false;
    this.#hold();
  }

  #next(): Deferred<net.Socket> | undefined {
    const next = this.#accepting.shift();
    this.#hold();
    return next;
  }

  #hold(): void {
    if (this.#isRef && this.#accepting.length > 0) this.#server.ref();
    else this.#server.unref();
  }
}

interface Address {
  host: string;
  port: number;
  reusePort: boolean;
  backlog: number;
}

/** What Node's own `cluster` binds with. A number is an error. */
interface Internals {
  _createServerHandle?(
    ...args: unknown[]
  ): number | { listen(backlog: number): number; close(): void };
}

/** Listens, or throws, before it returns. Node's `listen` would do either in a later tick. */
function listenNow(server: net.Server, address: Address): void {
  const { host, port, reusePort, backlog } = address;
  const { _createServerHandle: bind } = net as Internals;
  if ("Bun" in globalThis || bind === undefined) {
    if (server.listen({ ...address, exclusive: !reusePort }).address()) return;
    // This throws the reason, which `listen` would emit only later.
    const { Bun } = globalThis as { Bun?: { listen(options: object): { stop(): void } } };
    Bun?.listen({ hostname: host, port, exclusive: true, socket: { data() {} } }).stop();
    throw new Error(`Cannot listen on ${host}:${port}`);
  }
  const UV_TCP_REUSEPORT = 2;
  const handle = bind(host, port, net.isIP(host), undefined, reusePort ? UV_TCP_REUSEPORT : 0);
  const errno = typeof handle === "number" ? handle : handle.listen(backlog);
  if (errno === 0) return void server.listen(Object.assign(handle, { exclusive: true }), backlog);
  if (typeof handle !== "number") handle.close();
  const code = getSystemErrorName(errno);
  const details = { code, errno, syscall: "listen", address: host, port };
  throw Object.assign(new Error(`listen ${code}: ${host}:${port}`), details);
}
