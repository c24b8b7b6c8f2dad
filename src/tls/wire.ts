// Moves ciphertext between a native session and its transport.

import { causedBy, FermataError } from "../../ffi/error.ts";
import { check, type Handle, lengthOf, native } from "../../ffi/tls/library.ts";
import { type Deferred, deferred } from "./deferred.ts";
import { type Cancel, every } from "./timers.ts";
import type { Transport } from "./transport/transport.ts";

/** The most plaintext that is encrypted ahead of the transport. */
export const WRITE_SIZE = 64 * 1024;

/** How long a close waits for the peer to hang up, and how much it reads and drops meanwhile. */
const LINGER_SECONDS = 30;
const MAX_DISCARDED = 16 << 20;

/** Connections share the send buffers. A smaller send is copied, to free its buffer at once. */
const MIN_BORROWING_SEND = 16 * 1024;
const SEND_BUFFER_SIZE = WRITE_SIZE + 1024;
const MAX_SPARE_BUFFERS = 8;
const spareBuffers: Uint8Array[] = [];

export class Wire {
  readonly transport: Transport;
  readonly session: Handle;
  /** Whether the transport has reached its end. */
  hasEnded = false;
  /** Whether the peer has sent close_notify, and so will send no more. */
  hasPeerFinished = false;
  hasSent = false;
  /** How many bytes awaited processing when the last ones arrived. */
  backlog = 0;
  /** Grows whenever bytes move either way. */
  progress = 0;
  /** Called once, when the transport is closed. */
  onClosed: (() => void) | undefined;
  #receiving: Deferred | undefined;
  #sending: Deferred | undefined;
  #hasSendFailed = false;
  #state: "open" | "lingering" | "closed" = "open";
  #secondsLeft = LINGER_SECONDS;
  #discarded = 0;
  #stopTimer: Cancel | undefined;

  constructor(transport: Transport, session: Handle) {
    this.transport = transport;
    this.session = session;
  }

  get isSending(): boolean {
    return this.#sending !== undefined;
  }

  /** Reads from the transport once. Callers that overlap share the read. */
  receive(): Promise<void> {
    if (this.#receiving === undefined) {
      this.#receiving = deferred();
      this.transport.receive(this.take).then(this.#received, this.#receiveFailed);
    }
    return this.#receiving.promise;
  }

  /** Gives the session bytes from the peer. */
  readonly take = (bytes: Uint8Array, length: number): void => {
    this.progress++;
    if (this.#state !== "open") this.#discarded += length;
    else this.backlog = native().session_receive(this.session.id, bytes, length);
  };

  /** Sends all that the session has for the peer; `undefined` if there is nothing to wait for. */
  flush(): Promise<void> | undefined {
    if (this.#sending) return this.#sending.promise;
    const bytes = this.#takeOutgoing();
    if (bytes === undefined) return undefined;
    this.hasSent = true;
    const { promise } = this.#sending = deferred();
    void this.#send(bytes);
    return promise;
  }

  /**
   * Sends what is left, and closes once the peer has hung up, or the wait has timed out. A socket
   * that is closed earlier answers any byte with a reset, and drops what it has yet to deliver.
   */
  close(): void {
    if (this.#state !== "open") return;
    this.#state = "lingering";
    this.#releaseCallers();
    const sent = this.#hasSendFailed ? undefined : this.flush();
    let seen = this.progress;
    this.#stopTimer = every(1000, () => {
      // A quiet peer has nothing in flight that could cause a reset, so the process may exit.
      this.transport.setRef(seen !== (seen = this.progress));
      if (--this.#secondsLeft <= 0) this.abort();
    });
    const abort = () => this.abort();
    Promise.all([this.#finishSending(sent), this.#discard()]).then(abort, abort);
  }

  /** Closes after a failed handshake, which has at most an alert to deliver. */
  giveUp(): void {
    if (this.flush() === undefined) return this.abort();
    this.close();
    this.hurry();
  }

  /** Shortens the wait in `close` to one second. */
  hurry(): void {
    this.#secondsLeft = 1;
  }

  /** Closes at once. */
  abort(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#stopTimer?.();
    this.#releaseCallers();
    this.session.free();
    this.transport.close();
    this.onClosed?.();
  }

  /** A pending read or write sees the close at once. */
  #releaseCallers(): void {
    const renew = (waiting: Deferred | undefined) => {
      if (waiting === undefined) return undefined;
      waiting.promise.catch(() => {});
      waiting.reject(closedError("continue"));
      const renewed = deferred();
      renewed.promise.catch(() => {});
      return renewed;
    };
    this.#receiving = renew(this.#receiving);
    this.#sending = renew(this.#sending);
  }

  async #finishSending(sent: Promise<void> | undefined): Promise<void> {
    await sent;
    this.session.free();
    if (!this.hasEnded && !this.hasPeerFinished) await this.transport.end();
  }

  async #discard(): Promise<void> {
    while (!this.hasEnded && !this.hasPeerFinished && !this.#hasSendFailed) {
      await this.receive();
      if (this.#discarded > MAX_DISCARDED) return this.abort();
    }
  }

  readonly #received = (hasMore: boolean): void => {
    if (!hasMore) this.hasEnded = true;
    this.#receiving!.resolve();
    this.#receiving = undefined;
  };

  /** Keeps the rejected promise, so that later reads fail too. */
  readonly #receiveFailed = (cause: unknown): void => {
    this.hasPeerFinished = true;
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

  /** After a failure it keeps the rejected promise, so that later writes fail too. */
  async #send(bytes: Uint8Array | undefined): Promise<void> {
    try {
      for (; bytes; bytes = this.#takeOutgoing()) {
        await this.transport.send(bytes);
        this.progress++;
        const isBorrowed = bytes.buffer.byteLength === SEND_BUFFER_SIZE;
        if (isBorrowed && spareBuffers.length < MAX_SPARE_BUFFERS) {
          spareBuffers.push(new Uint8Array(bytes.buffer));
        }
      }
    } catch (cause) {
      this.#hasSendFailed = true;
      return this.#sending!.reject(causedBy("CONNECTION_CUT", "Cannot write to the peer", cause));
    }
    this.#sending!.resolve();
    this.#sending = undefined;
  }
}

export function closedError(action: string): FermataError {
  return new FermataError("CLOSED", `Cannot ${action}: the connection is closed`);
}
