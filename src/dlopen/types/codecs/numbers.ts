// Numbers, booleans and bit-fields in memory. An integer that does not fit is refused.

import { type Codec, mustBe, scalar } from "./codec.ts";

export interface IntegerCodec extends Codec {
  readonly isSigned: boolean;
  /** Whether its values are bigints. */
  readonly isBig: boolean;
}

type Get = (view: DataView, offset: number) => number | bigint;
type Set<T> = (view: DataView, offset: number, value: T) => void;

function rangeOf(width: number, isSigned: boolean): [least: bigint, most: bigint] {
  const count = 1n << BigInt(width);
  return isSigned ? [-count / 2n, count / 2n - 1n] : [0n, count - 1n];
}

function small(plain: string, size: number, read: Get, set: Set<number>): IntegerCodec {
  const isSigned = plain[0] === "i";
  const [least, most] = rangeOf(8 * size, isSigned).map(Number);
  const write: Set<unknown> = (view, offset, value) => {
    if (typeof value === "number" && value >= least && value <= most && Number.isInteger(value)) {
      return set(view, offset, value);
    }
    throw mustBe(`an integer from ${least} to ${most}`, value);
  };
  return { ...scalar("integer", size), plain, read, write, isSigned, isBig: false };
}

/** Checks an integer of any width. A number is accepted in place of a bigint. */
function toBigInt(width: number, isSigned: boolean, isBig: boolean): (value: unknown) => bigint {
  const [least, most] = rangeOf(width, isSigned);
  return (value) => {
    const big = Number.isInteger(value) ? BigInt(value as number) : isBig && value;
    if (typeof big === "bigint" && big >= least && big <= most) return big;
    throw mustBe(`${isBig ? "a bigint" : "an integer"} from ${least} to ${most}`, value);
  };
}

function big(plain: string, read: Get): IntegerCodec {
  const isSigned = plain[0] === "i";
  const check = toBigInt(64, isSigned, true);
  const write: Set<unknown> = (view, offset, value) => view.setBigInt64(offset, check(value), true);
  return { ...scalar("integer", 8), plain, read, write, isSigned, isBig: true };
}

/** A 32-bit integer whose values are bigints, as Windows's `long`. */
export function widened(narrow: IntegerCodec): IntegerCodec {
  const check = toBigInt(32, narrow.isSigned, true);
  return {
    ...narrow,
    plain: undefined,
    read: (view, offset) => BigInt(narrow.read(view, offset, false) as number),
    write: (view, offset, value) => view.setUint32(offset, Number(check(value)), true),
    isBig: true,
  };
}

function float(plain: string, size: number, read: Get, set: Set<number>): Codec {
  const write: Set<unknown> = (view, offset, value) => {
    if (typeof value !== "number") throw mustBe("a number", value);
    set(view, offset, value);
  };
  return { ...scalar("float", size), plain, read, write };
}

function toBit(value: unknown): number {
  if (typeof value !== "boolean") throw mustBe("a boolean", value);
  return +value;
}

/** The codecs of numbers and booleans, by type name. */
export function numberCodecs(): Record<string, Codec> {
  const set8: Set<number> = (view, at, value) => view.setUint8(at, value);
  const set16: Set<number> = (view, at, value) => view.setUint16(at, value, true);
  const set32: Set<number> = (view, at, value) => view.setUint32(at, value, true);
  const setFloat: Set<number> = (view, at, value) => view.setFloat32(at, value, true);
  const setDouble: Set<number> = (view, at, value) => view.setFloat64(at, value, true);
  const i64 = big("i64", (view, at) => view.getBigInt64(at, true));
  const u64 = big("u64", (view, at) => view.getBigUint64(at, true));
  return {
    i8: small("i8", 1, (view, at) => view.getInt8(at), set8),
    u8: small("u8", 1, (view, at) => view.getUint8(at), set8),
    i16: small("i16", 2, (view, at) => view.getInt16(at, true), set16),
    u16: small("u16", 2, (view, at) => view.getUint16(at, true), set16),
    i32: small("i32", 4, (view, at) => view.getInt32(at, true), set32),
    u32: small("u32", 4, (view, at) => view.getUint32(at, true), set32),
    i64,
    u64,
    isize: i64,
    usize: u64,
    f32: float("f32", 4, (view, at) => view.getFloat32(at, true), setFloat),
    f64: float("f64", 8, (view, at) => view.getFloat64(at, true), setDouble),
    bool: {
      ...scalar("bool", 1),
      plain: "bool",
      read: (view, at) => view.getUint8(at) !== 0,
      write: (view, at, value) => view.setUint8(at, toBit(value)),
    },
  };
}

/** `width` bits of an integer or a boolean, which start `shift` bits into their first byte. */
export function bitField(base: Codec, width: number, shift: number): Codec {
  const { isSigned = false, isBig = false } = base as IntegerCodec;
  const isBool = base.form === "bool";
  const check = isBool
    ? (value: unknown) => BigInt(toBit(value))
    : toBigInt(width, isSigned, isBig);
  const size = Math.ceil((shift + width) / 8);
  const start = BigInt(shift);
  const mask = ((1n << BigInt(width)) - 1n) << start;
  const load = (view: DataView, offset: number) => {
    let all = 0n;
    for (let i = size - 1; i >= 0; i--) all = all << 8n | BigInt(view.getUint8(offset + i));
    return all;
  };
  return {
    ...scalar(base.form, size),
    visit: (offset, visitor) => visitor(offset, size, 1, false),
    read(view, offset) {
      const bits = (load(view, offset) & mask) >> start;
      const value = isSigned ? BigInt.asIntN(width, bits) : bits;
      return isBool ? value !== 0n : isBig ? value : Number(value);
    },
    write(view, offset, value) {
      let all = check(value) << start & mask | load(view, offset) & ~mask;
      for (let i = 0; i < size; i++, all >>= 8n) view.setUint8(offset + i, Number(all & 0xffn));
    },
  };
}
