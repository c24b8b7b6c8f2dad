// The connections that the native relay carries to Deno's HTTP server; see rust/tls/src/relay. A
// link is one client's connection together with its loopback connection to that server.

import {
  check,
  Handle,
  native,
  takeJson,
  takeText,
  textArgument,
} from "../../../ffi/tls/library.ts";
import { guessFd } from "../../../ffi/tls/socket_fd.ts";
import type { FaultLog } from "../faults.ts";
import type { HandshakeInfo } from "../options.ts";
import { type Cancel, every, sleep } from "../timers.ts";
import type { Addr, ConnTransport, NetAddr } from "../transport/conn.ts";
import type { Wire } from "../wire.ts";

/** The relay hangs up by itself, so this only bounds how long a dead link keeps its fds. */
const SWEEP_MS = 100;
const DRAIN_SWEEP_MS = 2;

export const CANNOT_SERVE = "Cannot serve a connection";

export class Link {
  /** The transport stays open and unused, because Deno shuts a socket down when it closes it. */
  readonly wire: Wire;
  readonly tls: HandshakeInfo;
  readonly #relay: Handle;
  readonly #number: number;
  #served = 0;

  constructor(wire: Wire, tls: HandshakeInfo, relay: Handle, number: number) {
    this.wire = wire;
    this.tls = tls;
    this.#relay = relay;
    this.#number = number;
  }

  /** A link is not idle while it has a request that is being served. */
  countServed(change: 1 | -1): void {
    this.#served += change;
    native().relay_set_served(this.#relay.id, this.#number, this.#served);
  }

  /** Whether the client wrote out this whole URL as its request's target. */
  wasTarget(url: string): boolean {
    const length = native().relay_take_target(this.#relay.id, this.#number);
    return length > 0 && [url, url.replace(/\/(?=\?|$)/, "")].includes(takeText(length));
  }
}

export class Relay {
  readonly #handle: Handle;
  readonly #log: FaultLog;
  /** By the address that the HTTP server sees each come from. */
  readonly #links = new Map<string, Link>();
  #stopSweeping: Cancel | undefined;

  /** Starts a relay to the HTTP server on this port. */
  constructor(port: number, idleTimeout: number | undefined, log: FaultLog) {
    this.#handle = new Handle(native().relay_new(port, idleTimeout ?? 0), "Cannot start the relay");
    this.#log = log;
  }

  /** Takes over an established connection with no write in flight. */
  add(wire: Wire, tls: HandshakeInfo): void {
    const { conn } = wire.transport as ConnTransport;
    const addresses = textArgument(JSON.stringify([conn.localAddr!, conn.remoteAddr!].map(format)));
    const fd = guessFd(conn) >>> 0;
    const result = native().relay_add(this.#handle.id, wire.session.id, fd, ...addresses);
    // The library has taken the session, even if it then failed.
    wire.session.free();
    const [number, source] = takeJson<[number, string]>(result, "Cannot pass it to the relay");
    this.#links.set(source, new Link(wire, tls, this.#handle, number));
    this.#stopSweeping ??= every(SWEEP_MS, () => this.sweep());
  }

  /** Sends the server a request, natively, because Deno's permissions may not allow connecting. */
  probe(request: string): Handle {
    const result = native().relay_probe(this.#handle.id, ...textArgument(request));
    return new Handle(result, "Cannot reach the HTTP server");
  }

  /** The link that a request came over, or `undefined` if it bypassed the relay. */
  find(source: Addr): Link | undefined {
    return this.#links.get(format(source));
  }

  /** Just before the HTTP server is shut down: keeps its last bytes from being dropped. */
  prepareToDrain(): void {
    native().relay_server_stopping(this.#handle.id);
  }

  /** Once the HTTP server has stopped: waits until its last responses have been sent, and closes. */
  async drain(): Promise<void> {
    // The server's WebSockets may still be writing their close frames.
    await sleep(DRAIN_SWEEP_MS);
    if (this.#handle.id === 0) return;
    check(native().relay_server_stopped(this.#handle.id), "Cannot stop the relay");
    while (this.sweep(), this.#links.size > 0) await sleep(DRAIN_SWEEP_MS);
    this.close();
  }

  /** Closes every link at once. */
  close(): void {
    this.#stopSweeping?.();
    this.#handle.free();
    for (const { wire } of this.#links.values()) wire.abort();
    this.#links.clear();
  }

  /** Closes the sockets of the links that have ended. */
  sweep(): void {
    if (this.#handle.id === 0) return;
    const result = native().relay_sweep(this.#handle.id);
    for (
      const [source, fault] of takeJson<[string, string | null][]>(
        result,
        "Cannot list the closed connections",
      )
    ) {
      if (fault !== null) this.#log.report(CANNOT_SERVE, fault);
      this.#links.get(source)!.wire.abort();
      this.#links.delete(source);
    }
    if (this.#links.size > 0) return;
    this.#stopSweeping?.();
    this.#stopSweeping = undefined;
  }
}

/** As Rust writes a socket's address. */
function format(address: Addr): string {
  const { hostname, port } = address as NetAddr;
  return hostname?.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}
