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

/** Connections share the send buffers. Less than this is copied out, to free one at once. */
const MIN_BORROWING_SEND = 16 * 1024;
const SEND_BUFFER_SIZE = WRITE_SIZE + 1024;
const MAX_SPARE_BUFFERS = 8;
const spareBuffers: Uint8Array[] = [];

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
  #receiving: PromiseWithResolvers<void> | undefined;
  #sending: Promise<void> | undefined;

  constructor(transport: Deno.Conn, session: Handle) {
    this.transport = transport;
    this.session = session;
  }

  /** Reads from the transport once. Callers that overlap share the read. */
  receive(): Promise<void> {
    if (this.#receiving === undefined) {
      this.#receiving = Promise.withResolvers();
      this.#read().then(this.#received, this.#receiveFailed);
    }
    return this.#receiving.promise;
  }

  /** Sends all that the session has for the peer; `undefined` if there is nothing to wait for. */
  flush(): Promise<void> | undefined {
    if (this.#sending) return this.#sending;
    const bytes = this.#takeOutgoing();
    if (bytes === undefined) return undefined;
    this.hasSent = true;
    return this.#sending = this.#send(bytes);
  }

  /** Sends what is left, within a time limit, and then closes. */
  close(): void {
    const last = [this.flush(), this.expectsTickets && this.#drainTickets()].filter(Boolean);
    if (last.length === 0) return this.abort();
    const timer = setTimeout(() => this.abort(), LINGER_MS);
    Promise.allSettled(last).then(() => (clearTimeout(timer), this.abort()));
  }

  /** Closes at once. */
  abort(): void {
    this.session.free();
    closeQuietly(this.transport);
  }

  /** Closing a socket with bytes unread resets it, and drops what it has yet to deliver. */
  async #drainTickets(): Promise<void> {
    // A read in flight is taken over, so that whoever began it learns of the close at once.
    this.#receiving?.resolve();
    this.#receiving &&= Promise.withResolvers();
    while (this.expectsTickets) await this.receive();
  }

  async #read(): Promise<number | null> {
    return await this.transport.read(this.#buffer ??= new Uint8Array(MIN_READ_SIZE));
  }

  readonly #received = (count: number | null): void => {
    const { expectsTickets } = this;
    this.#receiving!.resolve();
    this.#receiving = undefined;
    this.expectsTickets = false;
    if (count === null || this.session.id === 0) return void (this.hasEnded = true);
    const buffer = this.#buffer!;
    const length = Math.min(count >>> 0, lengthOf(buffer));
    this.backlog = native().session_receive(this.session.id, buffer, length);
    if (length === buffer.length && length < MAX_READ_SIZE) {
      this.#buffer = new Uint8Array(4 * length);
      // Tickets hold the client's certificates, so they may not all have fitted.
      this.expectsTickets = expectsTickets;
    }
  };

  /** The promise stays, so that later reads fail alike. */
  readonly #receiveFailed = (cause: unknown): void => {
    this.expectsTickets = false;
    this.#receiving!.reject(causedBy("CONNECTION_CUT", "Cannot read from the peer", cause));
  };

  #takeOutgoing(): Uint8Array | undefined {
    if (this.session.id === 0) return undefined;
    const buffer = spareBuffers.pop() ?? new Uint8Array(SEND_BUFFER_SIZE);
    const length = check(
      native().session_send(this.session.id, buffer, lengthOf(buffer)),
      "Cannot write",
    );
    if (length >= MIN_BORROWING_SEND) return buffer.subarray(0, length);
    spareBuffers.push(buffer);
    return length > 0 ? buffer.slice(0, length) : undefined;
  }

  /** After a failure the promise stays, so that later writes fail alike. */
  async #send(bytes: Uint8Array | undefined): Promise<void> {
    try {
      for (; bytes; bytes = this.#takeOutgoing()) {
        let sent = await this.transport.write(bytes);
        while (sent < bytes.length) sent += await this.transport.write(bytes.subarray(sent));
        const isBorrowed = bytes.buffer.byteLength === SEND_BUFFER_SIZE;
        if (isBorrowed && spareBuffers.length < MAX_SPARE_BUFFERS) {
          spareBuffers.push(new Uint8Array(bytes.buffer));
        }
      }
    } catch (cause) {
      throw causedBy("CONNECTION_CUT", "Cannot write to the peer", cause);
    }
    this.#sending = undefined;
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
