import { Address } from "../../../ffi/dlopen/pointers.ts";
import { IS_DENO } from "../../../ffi/runtime.ts";
import { wrongType } from "../../support/validate.ts";
import { connect } from "../host.ts";
import type { NativeBytes, PointerObject, PointerValue } from "../types/native.ts";
import { halvesOfBytes, viewOf } from "../types/values.ts";

/** The functions of {@linkcode UnsafePointer}. */
export interface UnsafePointerFunctions {
  /** The pointer to an address. */
  create<T = unknown>(value: bigint): PointerValue<T>;
  /** Whether two pointers have one address. */
  equals<T = unknown>(a: PointerValue<T>, b: PointerValue<T>): boolean;
  /** The pointer to a buffer's first byte. It keeps the buffer alive. */
  of<T = unknown>(value: NativeBytes): PointerValue<T>;
  /** The pointer that is `offset` bytes further on. */
  offset<T = unknown>(value: PointerObject, offset: number): PointerValue<T>;
  /** The address of a pointer. */
  value(value: PointerValue): bigint;
}

const word = new BigUint64Array(1);
const halves = new Int32Array(word.buffer);

class BufferAddress extends Address {
  readonly buffer: unknown;

  constructor(buffer: Uint8Array) {
    connect();
    super(...halvesOfBytes(buffer));
    this.buffer = buffer;
  }
}

export function checkAddress(pointer: unknown): Address {
  if (pointer instanceof Address) return pointer;
  throw wrongType("pointer", "a pointer that is not null", pointer);
}

/** The address that is `offset` bytes after another. */
export function advance(pointer: Address, offset: number): Address {
  if (offset === 0) return pointer;
  if (!Number.isSafeInteger(offset)) throw wrongType("offset", "an integer", offset);
  const low = (pointer.low >>> 0) + offset;
  return new Address(low | 0, (pointer.high + Math.floor(low / 2 ** 32)) | 0);
}

export function orNull<T>(address: Address): PointerValue<T> {
  return (address.low | address.high) === 0 ? null : address as unknown as PointerObject<T>;
}

const portable: UnsafePointerFunctions = {
  create(value) {
    if (typeof value !== "bigint" && !Number.isInteger(value)) {
      throw wrongType("value", "a bigint", value);
    }
    word[0] = BigInt(value);
    return orNull(new Address(halves[0], halves[1]));
  },
  equals: (a, b) => portable.value(a as PointerValue) === portable.value(b as PointerValue),
  of: (value) => orNull(new BufferAddress(viewOf(value, "value"))),
  offset: (value, offset) => orNull(advance(checkAddress(value), offset)),
  value(value) {
    if (value === null) return 0n;
    ({ low: halves[0], high: halves[1] } = checkAddress(value));
    return word[0];
  },
};

/**
 * Makes pointers, and reads their addresses. On Deno it is `Deno.UnsafePointer`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { UnsafePointer } from "@fermata/async/dlopen";
 *
 * const bytes = new Uint8Array(8);
 * const third = UnsafePointer.offset(UnsafePointer.of(bytes)!, 2);
 * assert(UnsafePointer.equals(third, UnsafePointer.of(bytes.subarray(2))));
 * ```
 */
export const UnsafePointer: UnsafePointerFunctions = IS_DENO
  ? Deno.UnsafePointer as UnsafePointerFunctions
  : portable;
