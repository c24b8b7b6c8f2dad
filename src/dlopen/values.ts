// Moves values of Deno's native types into and out of the mailbox.

import { bytes, doubles, floats, integers, signed, unsigned } from "../../ffi/dlopen/mailbox.ts";
import { native } from "../../ffi/dlopen/native.ts";
import { viewBytes, wrongType } from "../jobs/validate.ts";
import { checkFunctionPointer } from "./function_pointers.ts";

/** How a value is read and written. The small integers come first. */
export const enum Kind {
  Signed,
  Unsigned,
  Bool,
  I64,
  U64,
  F32,
  F64,
  Pointer,
  Function,
  Buffer,
  Struct,
  Void,
}

/** The place of an argument or a result. */
export interface Slot {
  readonly kind: Kind;
  /** Its first 64-bit word in the mailbox. */
  readonly word: number;
  /** Its size in bytes. */
  readonly size: number;
}

/** Only as many bytes as the type has are trusted: C leaves the rest of a register as it was. */
export function read(slot: Slot): unknown {
  const low = integers[2 * slot.word];
  const spare = 32 - 8 * slot.size;
  return slot.kind === Kind.Signed ? low << spare >> spare : readOther(slot, low, spare);
}

function readOther({ kind, word, size }: Slot, low: number, spare: number): unknown {
  switch (kind) {
    case Kind.Unsigned:
      return low << spare >>> spare;
    case Kind.Bool:
      return (low & 0xff) !== 0;
    case Kind.I64:
      return signed[word];
    case Kind.U64:
      return unsigned[word];
    case Kind.F32:
      return floats[2 * word];
    case Kind.F64:
      return doubles[word];
    case Kind.Struct:
      return bytes.slice(8 * word, 8 * word + size);
    case Kind.Void:
      return undefined;
    default: {
      const high = integers[2 * word + 1];
      return (low | high) === 0 ? null : native.pointer_join(low, high);
    }
  }
}

/** Throws a `TypeError` that starts with `name` if the value does not suit the slot. */
export function write(slot: Slot, value: unknown, name: string): void {
  if (slot.kind === Kind.Signed && typeof value === "number" && (value | 0) === value) {
    const spare = 32 - 8 * slot.size;
    const narrowed = value << spare >> spare;
    writeHalves(slot.word, narrowed, narrowed >> 31);
  } else {
    writeOther(slot, value, name);
  }
}

function writeOther({ kind, word, size }: Slot, value: unknown, name: string): void {
  switch (kind) {
    case Kind.Signed:
      throw wrongType(name, "a 32-bit integer", value);
    case Kind.Unsigned: {
      if (typeof value !== "number" || value >>> 0 !== value) {
        throw wrongType(name, "an unsigned 32-bit integer", value);
      }
      const spare = 32 - 8 * size;
      return writeHalves(word, value << spare >>> spare, 0);
    }
    case Kind.Bool:
      if (typeof value !== "boolean") throw wrongType(name, "a boolean", value);
      return writeHalves(word, +value, 0);
    case Kind.I64:
    case Kind.U64:
      if (typeof value === "bigint") signed[word] = value;
      else if (Number.isInteger(value)) signed[word] = BigInt(value as number);
      else throw wrongType(name, "a bigint", value);
      return;
    case Kind.F32:
    case Kind.F64:
      if (typeof value !== "number") throw wrongType(name, "a number", value);
      if (kind === Kind.F32) floats[2 * word] = value;
      else doubles[word] = value;
      return;
    case Kind.Pointer:
      return writePointer(word, value, name);
    case Kind.Function:
      writePointer(word, value, name);
      return checkFunctionPointer(value as Deno.PointerValue, name);
    case Kind.Buffer:
      return writeBuffer(word, value, name);
    case Kind.Struct:
      return writeStruct(word, size, value, name);
  }
}

function writeHalves(word: number, low: number, high: number): void {
  integers[2 * word] = low;
  integers[2 * word + 1] = high;
}

export function writePointer(word: number, value: unknown, name: string): void {
  if (value === null) return writeHalves(word, 0, 0);
  try {
    native.pointer_write(bytes, word, value as Deno.PointerObject);
  } catch {
    throw wrongType(name, "a pointer or null", value);
  }
}

function writeBuffer(word: number, value: unknown, name: string): void {
  if (value === null) return writeHalves(word, 0, 0);
  // Deno passes only a Uint8Array quickly.
  native.buffer_write(bytes, word, viewOf(value, name));
}

function writeStruct(word: number, size: number, value: unknown, name: string): void {
  const view = viewOf(value, name);
  if (view.length < size) {
    throw new TypeError(`${name} must have the struct's ${size} bytes, not ${view.length}`);
  }
  bytes.set(view.length === size ? view : view.subarray(0, size), 8 * word);
}

function viewOf(value: unknown, name: string): Uint8Array {
  return value instanceof SharedArrayBuffer ? new Uint8Array(value) : viewBytes(name, value);
}
