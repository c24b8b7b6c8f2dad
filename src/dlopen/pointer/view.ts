import { native } from "../../../ffi/dlopen/native.ts";
import { Address } from "../../../ffi/dlopen/pointers.ts";
import { IS_DENO } from "../../../ffi/runtime.ts";
import { lengthOf } from "../../support/intrinsics.ts";
import { checkInteger } from "../../support/validate.ts";
import { connect } from "../host.ts";
import type { NativeBytes, PointerObject, PointerValue } from "../types/native.ts";
import { advance, checkAddress, orNull } from "./unsafe_pointer.ts";
import { viewOf } from "../types/values.ts";

/** Reads the memory at a pointer. Each `offset` is in bytes, and is not checked. */
export interface UnsafePointerView {
  /** What it reads from. */
  pointer: PointerObject;
  /** Reads a byte as a boolean. */
  getBool(offset?: number): boolean;
  /** Reads a `u8`. */
  getUint8(offset?: number): number;
  /** Reads an `i8`. */
  getInt8(offset?: number): number;
  /** Reads a `u16`. */
  getUint16(offset?: number): number;
  /** Reads an `i16`. */
  getInt16(offset?: number): number;
  /** Reads a `u32`. */
  getUint32(offset?: number): number;
  /** Reads an `i32`. */
  getInt32(offset?: number): number;
  /** Reads a `u64`. */
  getBigUint64(offset?: number): bigint;
  /** Reads an `i64`. */
  getBigInt64(offset?: number): bigint;
  /** Reads an `f32`. */
  getFloat32(offset?: number): number;
  /** Reads an `f64`. */
  getFloat64(offset?: number): number;
  /** Reads a pointer. */
  getPointer<T = unknown>(offset?: number): PointerValue<T>;
  /** Copies the UTF-8 that ends at the next NUL. */
  getCString(offset?: number): string;
  /** The memory itself, which can be written too. */
  getArrayBuffer(byteLength: number, offset?: number): ArrayBuffer;
  /** Fills `destination` with a copy. */
  copyInto(destination: NativeBytes, offset?: number): void;
}

/** The class of {@linkcode UnsafePointerView}, with static versions of some methods. */
export interface UnsafePointerViewConstructor {
  /** Makes a view. */
  new (pointer: PointerObject): UnsafePointerView;
  /** Copies the UTF-8 that ends at the next NUL. */
  getCString(pointer: PointerObject, offset?: number): string;
  /** The memory itself, which can be written too. */
  getArrayBuffer(pointer: PointerObject, byteLength: number, offset?: number): ArrayBuffer;
  /** Fills `destination` with a copy. */
  copyInto(pointer: PointerObject, destination: NativeBytes, offset?: number): void;
}

const halves = new Int32Array(2);
const floats = new Float32Array(halves.buffer);
const doubles = new Float64Array(halves.buffer);
const signed = new BigInt64Array(halves.buffer);
const unsigned = new BigUint64Array(halves.buffer);

function at(pointer: PointerObject, offset: number): Address {
  connect();
  return advance(checkAddress(pointer), offset);
}

class PortableView implements UnsafePointerView {
  pointer: PointerObject;

  constructor(pointer: PointerObject) {
    this.pointer = pointer;
  }

  static getCString(pointer: PointerObject, offset = 0): string {
    const { low, high } = at(pointer, offset);
    return native.memory_string(low, high);
  }

  static getArrayBuffer(pointer: PointerObject, byteLength: number, offset = 0): ArrayBuffer {
    const { low, high } = at(pointer, offset);
    checkInteger("byteLength", byteLength, 0, Number.MAX_SAFE_INTEGER);
    const buffer = native.memory_borrow(low, high, byteLength);
    if (buffer) return buffer;
    throw new RangeError(
      `This runtime cannot make an ArrayBuffer of ${byteLength} bytes of C's memory. Electron ` +
        "allows none of any size: read with copyInto(), and write by calling C's memcpy",
    );
  }

  static copyInto(pointer: PointerObject, destination: NativeBytes, offset = 0): void {
    const { low, high } = at(pointer, offset);
    const bytes = viewOf(destination, "destination");
    native.memory_copy(
      low,
      high,
      bytes,
      checkInteger("The length of destination", lengthOf(bytes), 0, 2 ** 32 - 1),
    );
  }

  getBool(offset = 0): boolean {
    return this.#read(offset, 1) !== 0;
  }

  getUint8(offset = 0): number {
    return this.#read(offset, 1);
  }

  getInt8(offset = 0): number {
    return this.#read(offset, 1) << 24 >> 24;
  }

  getUint16(offset = 0): number {
    return this.#read(offset, 2);
  }

  getInt16(offset = 0): number {
    return this.#read(offset, 2) << 16 >> 16;
  }

  getUint32(offset = 0): number {
    return this.#read(offset, 4) >>> 0;
  }

  getInt32(offset = 0): number {
    return this.#read(offset, 4);
  }

  getBigUint64(offset = 0): bigint {
    return this.#readWord(offset, unsigned);
  }

  getBigInt64(offset = 0): bigint {
    return this.#readWord(offset, signed);
  }

  getFloat32(offset = 0): number {
    halves[0] = this.#read(offset, 4);
    return floats[0];
  }

  getFloat64(offset = 0): number {
    return this.#readWord(offset, doubles);
  }

  getPointer<T>(offset = 0): PointerValue<T> {
    return orNull(new Address(this.#read(offset, 4), this.#read(offset + 4, 4)));
  }

  getCString(offset = 0): string {
    return PortableView.getCString(this.pointer, offset);
  }

  getArrayBuffer(byteLength: number, offset = 0): ArrayBuffer {
    return PortableView.getArrayBuffer(this.pointer, byteLength, offset);
  }

  copyInto(destination: NativeBytes, offset = 0): void {
    PortableView.copyInto(this.pointer, destination, offset);
  }

  #read(offset: number, size: number): number {
    const { low, high } = at(this.pointer, offset);
    return native.memory_read(low, high, size);
  }

  #readWord<T>(offset: number, word: ArrayLike<T>): T {
    halves[0] = this.#read(offset, 4);
    halves[1] = this.#read(offset + 4, 4);
    return word[0];
  }
}

/**
 * Reads the memory at a pointer. On Deno it is `Deno.UnsafePointerView`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { UnsafePointer, UnsafePointerView } from "@fermata/async/dlopen";
 *
 * const view = new UnsafePointerView(UnsafePointer.of(Int32Array.of(7, -8))!);
 * assert.equal(view.getInt32(4), -8);
 * ```
 */
export const UnsafePointerView: UnsafePointerViewConstructor = IS_DENO
  ? Deno.UnsafePointerView as UnsafePointerViewConstructor
  : PortableView;
