// Transports in the shape of `Deno.Conn`. The types are spelled out, for programs without Deno's.

import { lengthOf } from "../../../ffi/tls/library.ts";
import type { Transport } from "./transport.ts";

/** The address of a socket of any kind. */
export interface Addr {
  /** Such as `"tcp"` or `"unix"`. */
  transport: string;
}

/** An IP address and a port, as `Deno.NetAddr`. */
export interface NetAddr {
  /** `"tcp"` for every socket here. */
  transport: "tcp" | "udp";
  /** The IP address. */
  hostname: string;
  /** The port. */
  port: number;
}

/** The part of `Deno.Conn` that TLS needs. */
export interface Conn<A extends Addr = Addr> {
  /** This side's address. */
  readonly localAddr?: A;
  /** The peer's address. */
  readonly remoteAddr?: A;
  /** Resolves to the number of bytes read, or to `null` at the end. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Resolves to the number of bytes taken. */
  write(bytes: Uint8Array): Promise<number>;
  /** Ends the sending side. */
  closeWrite?(): Promise<void>;
  /** Closes both sides. */
  close(): void;
  /** Lets a pending read keep the process alive. */
  ref?(): void;
  /** Undoes `ref`. */
  unref?(): void;
}

/** The buffer starts small, and grows while reads fill it. */
const MIN_READ_SIZE = 4 * 1024;
const MAX_READ_SIZE = 64 * 1024;

export class ConnTransport implements Transport {
  readonly conn: Conn;
  #buffer: Uint8Array | undefined;

  constructor(conn: Conn) {
    this.conn = conn;
  }

  get localAddr(): unknown {
    return this.conn.localAddr;
  }

  get remoteAddr(): unknown {
    return this.conn.remoteAddr;
  }

  async receive(sink: (bytes: Uint8Array, length: number) => void): Promise<boolean> {
    const buffer = this.#buffer ??= new Uint8Array(MIN_READ_SIZE);
    const count = await this.conn.read(buffer);
    if (count === null) return false;
    const length = Math.min(count >>> 0, lengthOf(buffer));
    sink(buffer, length);
    if (length === buffer.length && length < MAX_READ_SIZE) {
      this.#buffer = new Uint8Array(4 * length);
    }
    return true;
  }

  async send(bytes: Uint8Array): Promise<void> {
    let sent = await this.conn.write(bytes);
    while (sent < bytes.length) sent += await this.conn.write(bytes.subarray(sent));
  }

  async end(): Promise<void> {
    await this.conn.closeWrite?.();
  }

  close(): void {
    closeQuietly(this.conn);
  }

  setRef(isRef: boolean): void {
    if (isRef) this.conn.ref?.();
    else this.conn.unref?.();
  }
}

/** Deno throws if it is closed already. */
export function closeQuietly(resource: { close(): void }): void {
  try {
    resource.close();
  } catch {
    // Either way, there is nothing more to be done with it.
  }
}
