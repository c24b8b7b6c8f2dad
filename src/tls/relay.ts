// The connections that the native relay carries to Deno's HTTP server; see rust/tls/src/relay.

import { check, Handle, native, takeText, textArgument } from "../../ffi/tls/library.ts";
import { guessFd } from "../../ffi/tls/socket_fd.ts";
import type { HandshakeInfo } from "./options.ts";
import { closeQuietly, type Wire } from "./wire.ts";

/** The relay hangs up by itself, so this only bounds how long a dead link keeps its fds. */
const SWEEP_MS = 100;
const DRAIN_SWEEP_MS = 2;

export interface Link {
  /** Kept open, and left alone: Deno shuts a socket down when it closes it. */
  readonly transport: Deno.Conn;
  readonly tls: HandshakeInfo;
}

export class Relay {
  readonly #handle: Handle;
  /** By the address that the HTTP server sees each come from. */
  readonly #links = new Map<string, Link>();
  #sweeper: ReturnType<typeof setInterval> | undefined;

  /** Call it in the same turn of the event loop that started the HTTP server on this port. */
  constructor(port: number) {
    this.#handle = new Handle(native().relay_new(port), "Cannot start the relay");
  }

  /** Takes over an established connection with no read or write in flight. */
  add({ transport, session }: Wire, tls: HandshakeInfo): void {
    const addresses = JSON.stringify([transport.localAddr, transport.remoteAddr].map(format));
    const fd = guessFd(transport) >>> 0;
    const result = native().relay_add(this.#handle.id, session.id, fd, ...textArgument(addresses));
    // The library has taken the session, even if it then failed.
    session.free();
    const source = takeText(check(result, "Cannot serve the connection"));
    this.#links.set(source, { transport, tls });
    if (this.#sweeper === undefined) {
      this.#sweeper = setInterval(() => this.#sweep(), SWEEP_MS);
      this.#sweeper.unref();
    }
  }

  /** The link that a request came over, unless it came from a stranger. */
  find(source: Deno.Addr): Link | undefined {
    return this.#links.get(format(source));
  }

  /** Just before the HTTP server is shut down: keeps its last bytes from being dropped. */
  prepareToDrain(): void {
    native().relay_server_stopping(this.#handle.id);
  }

  /** Once the HTTP server has stopped: waits until its last responses have been sent, and closes. */
  async drain(): Promise<void> {
    // The server's WebSockets may still be writing their close frames.
    await rest();
    native().relay_server_stopped(this.#handle.id);
    while (this.#sweep(), this.#links.size > 0) await rest();
    this.close();
  }

  /** Cuts every link. */
  close(): void {
    clearInterval(this.#sweeper);
    this.#handle.free();
    for (const { transport } of this.#links.values()) closeQuietly(transport);
    this.#links.clear();
  }

  #sweep(): void {
    if (this.#handle.id === 0) return;
    const ended = takeText(check(native().relay_sweep(this.#handle.id), "Cannot sweep the relay"));
    for (const source of JSON.parse(ended)) {
      closeQuietly(this.#links.get(source)!.transport);
      this.#links.delete(source);
    }
    if (this.#links.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}

function rest(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, DRAIN_SWEEP_MS));
}

/** As Rust writes a socket's address. */
function format(address: Deno.Addr): string {
  const { hostname, port } = address as Deno.NetAddr;
  return hostname?.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}
