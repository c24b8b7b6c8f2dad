// Reads and writes an open session with callbacks, because a promise per record is too slow.

import { Buffer } from "node:buffer";
import { check, ENDED, native } from "../../../ffi/tls/library.ts";
import type { DuplexTransport } from "../transport/duplex.ts";
import { type Wire, WRITE_SIZE } from "../wire.ts";
import type { QuietTimer } from "./quiet_timer.ts";

/** What a stream's `_writev` is given. */
export interface Piece {
  chunk: Uint8Array | string;
  encoding: BufferEncoding;
}

export type Done = (error?: Error | null) => void;

/** The most bytes that any encoding makes of one UTF-16 unit. */
const MAX_BYTES_PER_UNIT = 3;

/** All connections share these, and none keeps bytes in them past a call. */
const plaintext = Buffer.allocUnsafeSlow(WRITE_SIZE);
const ciphertext = Buffer.allocUnsafeSlow(WRITE_SIZE + 1024);

export class Records {
  readonly #wire: Wire;
  readonly #stream: DuplexTransport["stream"];
  readonly #timer: QuietTimer;
  bytesRead = 0;
  bytesWritten = 0;

  constructor(wire: Wire, timer: QuietTimer) {
    this.#timer = timer;
    this.#wire = wire;
    this.#stream = (wire.transport as DuplexTransport).stream;
  }

  /** The next plaintext, `null` after close_notify, or `undefined` if more must arrive first. */
  read(): Buffer | null | undefined {
    const count = native().session_read(this.#wire.session.id, plaintext, WRITE_SIZE);
    if (count > 0) {
      this.bytesRead += count;
      return copyOf(plaintext, count);
    }
    try {
      check(count, "Cannot read");
    } finally {
      // A read can produce a reply, such as an alert.
      if (!this.#stream.writableEnded) this.#send();
    }
    return count === ENDED ? null : undefined;
  }

  /** Joins small pieces into one record, and encrypts large ones no faster than they are sent. */
  write(pieces: Piece[], done: Done, index = 0, offset = 0): void {
    let filled = 0;
    while (index < pieces.length && filled < WRITE_SIZE) {
      const piece = pieces[index];
      if (typeof piece.chunk === "string") {
        if (piece.chunk.length * MAX_BYTES_PER_UNIT <= WRITE_SIZE - filled) {
          filled += plaintext.write(piece.chunk, filled, piece.encoding);
          index++;
          continue;
        }
        piece.chunk = Buffer.from(piece.chunk, piece.encoding);
      }
      const { chunk } = piece;
      const end = Math.min(chunk.length, offset + WRITE_SIZE - filled);
      if (end > offset) {
        plaintext.set(end - offset === chunk.length ? chunk : chunk.subarray(offset, end), filled);
        filled += end - offset;
      }
      if (end < chunk.length) offset = end;
      else [index, offset] = [index + 1, 0];
    }
    this.bytesWritten += filled;
    const sent: Done = (error) => {
      this.#wire.progress++;
      this.#timer.touch();
      if (error || index === pieces.length) done(error);
      else this.write(pieces, done, index, offset);
    };
    try {
      check(native().session_write(this.#wire.session.id, plaintext, filled), "Cannot write");
    } catch (error) {
      return done(error as Error);
    }
    this.#send(sent);
  }

  /** Sends close_notify, and ends the transport's sending side. */
  end(done: Done): void {
    native().session_close_write(this.#wire.session.id);
    this.#send();
    this.#stream.end(done);
  }

  #send(done?: Done): void {
    while (true) {
      const length = native().session_send(this.#wire.session.id, ciphertext, ciphertext.length);
      if (length <= 0) return done?.();
      const isLast = length < ciphertext.length;
      this.#stream.write(copyOf(ciphertext, length), isLast ? done : undefined);
      if (isLast) return;
    }
  }
}

function copyOf(shared: Buffer, length: number): Buffer {
  const copy = Buffer.allocUnsafe(length);
  shared.copy(copy, 0, 0, length);
  return copy;
}
