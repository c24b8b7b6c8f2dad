// Describes a struct or a union to libffi, which has no unions, bit-fields or packing.
//
// libffi gets a plain struct of the same size that the platform passes in the same way.

import { cpu, system } from "../../../../ffi/runtime.ts";
import type { Codec } from "./codec.ts";

/** No platform passes a larger one in registers. */
const LARGEST_IN_REGISTERS = 32;
const INTEGERS: Record<number, string> = { 1: "B", 2: "H", 4: "I", 8: "Q" };

interface Scalar {
  offset: number;
  size: number;
  isAligned: boolean;
  isFloat: boolean;
}

/**
 * The type string for rust/dlopen/src/types/interface.rs, or `undefined` if libffi cannot pass it.
 */
export function spellRecord(codec: Codec): string | undefined {
  const { size, align } = codec;
  const integers = INTEGERS[align].repeat(size / align);
  if (size === 0) return;
  if (size > LARGEST_IN_REGISTERS || (system() === "win32" && cpu() === "x64")) {
    return `{${integers}}`;
  }
  const scalars: Scalar[] = [];
  codec.visit(0, (offset, size, align, isFloat) => {
    if (size > 0) scalars.push({ offset, size, isAligned: offset % align === 0, isFloat });
  });
  const letters = cpu() === "arm64"
    ? onArm(scalars, size) ?? integers
    : size > 16
    ? integers
    : onSystemV(scalars, size);
  return letters && `{${letters}}`;
}

/** Up to four floats of one type, with no padding, are passed in floating-point registers. */
function onArm(scalars: Scalar[], size: number): string | undefined {
  const unit = scalars[0]?.size;
  const count = new Set(scalars.map(({ offset }) => offset)).size;
  const isUniform = scalars.every((it) => it.isFloat && it.size === unit);
  if (isUniform && count <= 4 && count * unit === size) {
    return (unit === 4 ? "f" : "d").repeat(count);
  }
}

/**
 * Each word goes in a floating-point register if it holds only floats, and else in an integer one.
 * A struct with a misaligned field goes on the stack, where libffi puts only large structs.
 */
function onSystemV(scalars: Scalar[], size: number): string | undefined {
  if (!scalars.every(({ isAligned }) => isAligned)) return;
  let letters = "";
  for (let start = 0; start < size; start += 8) {
    const inside = scalars.filter((it) => it.offset < start + 8 && it.offset + it.size > start);
    if (inside.length === 0) return;
    const length = Math.min(8, size - start);
    const isFloat = inside.every((it) => it.isFloat);
    letters += isFloat ? "f".repeat(Math.ceil(length / 4)) : "B".repeat(length);
  }
  return letters;
}
