// Where the platform's C compiler puts the members of a struct or a union.

import { cpu, system } from "../../../../ffi/runtime.ts";
import { type Codec, roundUp } from "./codec.ts";

/** A member as it is declared. */
export interface Member {
  readonly codec: Codec;
  /** In bits, if it is a bit-field. */
  readonly width: number | undefined;
  readonly isAnonymous: boolean;
}

export interface Layout {
  /** Where each member starts, in bits. */
  readonly starts: number[];
  readonly size: number;
  readonly align: number;
}

export function layOut(members: Member[], isUnion: boolean, isPacked: boolean): Layout {
  const cursor = system() === "win32" ? new MicrosoftCursor(isPacked) : new Cursor(isPacked);
  let end = 0;
  const starts = members.map((member) => {
    if (isUnion) cursor.rewind();
    const start = member.width === undefined
      ? cursor.placeWhole(member.codec)
      : cursor.placeBits(member, member.width);
    end = Math.max(end, cursor.end);
    return start;
  });
  return { starts, size: roundUp(Math.ceil(end / 8), cursor.align), align: cursor.align };
}

/** Places members one after another, by the rules of System V and of Arm. */
class Cursor {
  /** The first bit that is not taken. */
  end = 0;
  align = 1;
  readonly isPacked: boolean;

  constructor(isPacked: boolean) {
    this.isPacked = isPacked;
  }

  rewind(): void {
    this.end = 0;
  }

  placeWhole(codec: Codec): number {
    const align = this.isPacked ? 1 : codec.align;
    const start = roundUp(this.end, 8 * align);
    this.end = start + 8 * codec.size;
    this.align = Math.max(this.align, align);
    return start;
  }

  /**
   * A bit-field directly follows the previous one, unless it would straddle two units of its type.
   */
  placeBits({ codec, isAnonymous }: Member, width: number): number {
    const unit = 8 * codec.size;
    const startsUnit = width === 0 || (!this.isPacked && this.end % unit + width > unit);
    const start = startsUnit ? roundUp(this.end, unit) : this.end;
    this.end = start + width;
    const counts = !isAnonymous || (cpu() === "arm64" && system() === "linux");
    if (counts && (!this.isPacked || width === 0)) this.align = Math.max(this.align, codec.align);
    return start;
  }
}

/** On Windows a bit-field takes a whole unit, shared only with bit-fields of the same unit size. */
class MicrosoftCursor extends Cursor {
  /** The size of the last member's unit if that was a bit-field, and how many bits it has left. */
  #unit = 0;
  #spare = 0;

  override rewind(): void {
    super.rewind();
    this.#unit = 0;
  }

  override placeWhole(codec: Codec): number {
    this.#unit = 0;
    return super.placeWhole(codec);
  }

  override placeBits({ codec }: Member, width: number): number {
    if (width === 0) return this.#unit === 0 ? this.end : this.placeWhole({ ...codec, size: 0 });
    if (this.#unit !== codec.size || width > this.#spare) {
      this.placeWhole(codec);
      [this.#unit, this.#spare] = [codec.size, 8 * codec.size];
    }
    this.#spare -= width;
    return this.end - this.#spare - width;
  }
}
