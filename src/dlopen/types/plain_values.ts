// Fast checks for values that the runtime's own FFI passes exactly as values.ts would. Any other
// value goes through values.ts, which converts or refuses it.

import { isUint8Array, lengthOf } from "../../support/intrinsics.ts";
import type { Operand } from "./values.ts";

type Test = (value: unknown) => boolean;

/** Not `===`, since Deno refuses -0 for an integer. */
const { is } = Object;

const isNumber: Test = (value) => typeof value === "number";

/** By kind, and for an integer of up to 32 bits by size too. */
const TESTS: Record<string, Test | undefined> = {
  signed1: (value) => typeof value === "number" && is(value << 24 >> 24, value),
  signed2: (value) => typeof value === "number" && is(value << 16 >> 16, value),
  i32: (value) => typeof value === "number" && is(value | 0, value),
  unsigned1: (value) => typeof value === "number" && is(value & 0xff, value),
  unsigned2: (value) => typeof value === "number" && is(value & 0xffff, value),
  unsigned4: (value) => typeof value === "number" && is(value >>> 0, value),
  i64: isWhole,
  u64: isWhole,
  f32: isNumber,
  f64: isNumber,
  bool: (value) => typeof value === "boolean",
  pointer: (value) => typeof value === "object",
  buffer: (value) => value === null || (isUint8Array(value) && lengthOf(value) > 0),
};

function isWhole(value: unknown): boolean {
  return typeof value === "bigint" || (typeof value === "number" && is(value & 0x7fffffff, value));
}

/** The test for an operand, if its type has one. */
export function isPlainValue({ kind, size }: Operand): Test | undefined {
  return TESTS[kind] ?? TESTS[`${kind}${size}`];
}
