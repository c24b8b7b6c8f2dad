// Moves ciphertext between a native session and its transport.

import { causedBy, FermataError } from "../../ffi/error.ts";
import { check, type Handle, lengthOf, native } from "../../ffi/tls/library.ts";

/** The most plaintext that is encrypted ahead of the transport. */
export const WRITE_SIZE = 64 * 1024;
/** Each connection's own buffer starts small, and grows while reads fill it. */
const MIN_READ_SIZE = 4 * 1024;
const MAX_READ_SIZE = 64 * 1024;
/** How long a close waits for the transport to take the last bytes. */
const LINGER_MS = 1000;

/** A send buffer is needed only during a write, so connections share them. */
const spareBuffers: Uint8Array[] = [];
const MAX_SPARE_BUFFERS = 8;
const SEND_BUFFER_SIZE = WRITE_SIZE + 1024;

export class Wire {
  readonly transport: Deno.Conn;
  readonly session: Handle;
  /** Whether the transport has reached its end. */
  hasEnded = false;
  hasSent = false;
  /** How many bytes awaited processing when the last ones arrived. */
  backlog = 0;
  /** Whether the peer will send something that nobody has asked to read. */
  expectsTickets = false;
  #buffer: Uint8Array | undefined;
  #receiving: Promise<void> | undefined;
  #sending: Promise<void> | undefined;

  constructor(transport: Deno.Conn, session: Handle) {
    this.transport = transport;
    this.session = session;
  }

  /** Reads from the transport once. Callers that overlap share the read. */
  receive(): Promise<void> {
    return this.#receiving ??= this.#read().then(this.#received, this.#receiveFailed);
  }

  /** Sends all that the session has for the peer; `undefined` if there is nothing to wait for. */
  flush(): Promise<void> | undefined {
    if (this.#sending) return this.#sending;
    const buffer = spareBuffers.pop() ?? new Uint8Array(SEND_BUFFER_SIZE);
    const length = this.#takeOutgoing(buffer);
    if (length === 0) return void spareBuffers.push(buffer);
    this.hasSent = true;
    return this.#sending = this.#send(buffer, length);
  }

  /** Sends what is left, within a time limit, and then closes. */
  close(): void {
    // Closing a socket with bytes unread resets it, and drops what it has yet to deliver.
    const last = [this.flush(), this.expectsTickets && this.receive()].filter(Boolean);
    if (last.length === 0) return this.abort();
    const timer = setTimeout(() => this.abort(), LINGER_MS);
    Promise.allSettled(last).then(() => (clearTimeout(timer), this.abort()));
  }

  /** Closes at once. */
  abort(): void {
    this.session.free();
    closeQuietly(this.transport);
  }

  async #read(): Promise<number | null> {
    return await this.transport.read(this.#buffer ??= new Uint8Array(MIN_READ_SIZE));
  }

  readonly #received = (count: number | null): void => {
    this.#receiving = undefined;
    this.expectsTickets = false;
    if (count === null || this.session.id === 0) return void (this.hasEnded = true);
    const buffer = this.#buffer!;
    const length = Math.min(count >>> 0, lengthOf(buffer));
    this.backlog = native().session_receive(this.session.id, buffer, length);
    if (length === buffer.length && length < MAX_READ_SIZE) {
      this.#buffer = new Uint8Array(4 * length);
    }
  };

  /** The promise stays, so that later reads fail alike. */
  readonly #receiveFailed = (cause: unknown): never => {
    throw causedBy("CONNECTION_CUT", "Cannot read from the peer", cause);
  };

  #takeOutgoing(buffer: Uint8Array): number {
    const { id } = this.session;
    return id && check(native().session_send(id, buffer, lengthOf(buffer)), "Cannot write");
  }

  /** After a failure the promise stays, so that later writes fail alike. */
  async #send(buffer: Uint8Array, length: number): Promise<void> {
    try {
      for (; length > 0; length = this.#takeOutgoing(buffer)) {
        let sent = 0;
        while (sent < length) sent += await this.transport.write(buffer.subarray(sent, length));
      }
    } catch (cause) {
      throw causedBy("CONNECTION_CUT", "Cannot write to the peer", cause);
    }
    this.#sending = undefined;
    const isReusable = buffer.length > 0 && spareBuffers.length < MAX_SPARE_BUFFERS;
    if (isReusable) spareBuffers.push(buffer);
  }
}

export function closedError(action: string): FermataError {
  return new FermataError("CLOSED", `Cannot ${action}: the connection is closed`);
}

/** Deno throws if it is closed already. */
export function closeQuietly(resource: { close(): void }): void {
  try {
    resource.close();
  } catch {
    // Either way, there is nothing more to be done with it.
  }
}
