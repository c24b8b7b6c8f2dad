// Moves values of C's types into and out of the mailbox.

import { FIRST_VALUE, mailbox } from "../../../ffi/dlopen/mailbox.ts";
import { native } from "../../../ffi/dlopen/native.ts";
import { pointers as importedPointers } from "../../../ffi/dlopen/pointers.ts";
import { bufferOf, bytesOf, lengthOf, offsetOf } from "../../support/intrinsics.ts";
import { wrongType } from "../../support/validate.ts";
import { checkFunctionPointer, checkNotClosed } from "./function_pointers.ts";
import { encode, start } from "./strings.ts";

/** How a value is read and written. `signed` and `unsigned` are the other small integers. */
export type Kind =
  | "i32"
  | "signed"
  | "unsigned"
  | "bool"
  | "i64"
  | "u64"
  | "f32"
  | "f64"
  | "pointer"
  | "function"
  | "buffer"
  | "cstring"
  | "struct"
  | "converted"
  | "void";

/** The place of an argument or a result. */
export interface Operand {
  readonly kind: Kind;
  /** Its first 64-bit word in the mailbox. */
  readonly word: number;
  /** Its size in bytes. */
  readonly size: number;
  /** What errors call it. */
  readonly name: string;
  /** Whether C may use it on a fiber, where another FFI's callback cannot run. */
  readonly mayReachFiber: boolean;
  /** Reads a `converted` operand. */
  readonly read: ((view: DataView, offset: number) => unknown) | undefined;
}

/** The value of a `converted` operand: its bytes, in whole words. */
export interface Staged {
  readonly view: DataView;
  readonly offset: number;
}

/** Where native code leaves an address. */
export const ADDRESS: Operand = {
  kind: "pointer",
  word: FIRST_VALUE,
  size: 8,
  name: "pointer",
  mayReachFiber: true,
  read: undefined,
};

// V8 loads an import at each use, and folds only a module's own constants.
const pointers = importedPointers;
const bytes = new Uint8Array(mailbox);
const data = new DataView(mailbox);
const integers = new Int32Array(mailbox);
const signed = new BigInt64Array(mailbox);
const unsigned = new BigUint64Array(mailbox);
const floats = new Float32Array(mailbox);
const doubles = new Float64Array(mailbox);
/** Caches the slab's address, which saves a native call for each string. */
const lastSlab = { memory: undefined as Uint8Array | undefined, low: 0, high: 0 };

/** The commonest type is dealt with here, where V8 inlines it. */
export function read(operand: Operand): unknown {
  return operand.kind === "i32" ? integers[2 * operand.word] : readOther(operand);
}

/** Only as many bytes as the type has are trusted: C leaves the rest of a register as it was. */
function readOther(operand: Operand): unknown {
  const { kind, word, size } = operand;
  const low = integers[2 * word];
  const spare = 32 - 8 * size;
  switch (kind) {
    case "pointer":
    case "function":
    case "buffer": {
      const high = integers[2 * word + 1];
      return (low | high) === 0 ? null : pointers.join(low, high);
    }
    case "cstring": {
      const high = integers[2 * word + 1];
      return (low | high) === 0 ? null : native.memory_string(low, high);
    }
    case "signed":
      return low << spare >> spare;
    case "unsigned":
      return low << spare >>> spare;
    case "bool":
      return (low & 0xff) !== 0;
    case "i64":
      return signed[word];
    case "u64":
      return unsigned[word];
    case "f32":
      return floats[2 * word];
    case "f64":
      return doubles[word];
    case "struct":
      return bytes.slice(8 * word, 8 * word + size);
    case "converted":
      return operand.read!(data, 8 * word);
  }
}

/** Reads a variable. As in Deno, one that is declared as any kind of pointer gives its address. */
export function readAt(operand: Operand, address: unknown): unknown {
  const [low, high] = halvesOf(address, "pointer");
  if (!isPointer(operand.kind)) {
    native.memory_copy(low, high, bytes.subarray(8 * operand.word), operand.size);
  }
  return read(operand);
}

/** Whether C's value is an address. */
export function isPointer(kind: Kind): boolean {
  return kind === "pointer" || kind === "function" || kind === "buffer" || kind === "cstring";
}

/** The two halves of the address of some bytes, by way of the mailbox's first value. */
export function halvesOfBytes(view: Uint8Array): [low: number, high: number] {
  writeAddress(FIRST_VALUE, view);
  return [integers[2 * FIRST_VALUE], integers[2 * FIRST_VALUE + 1]];
}

/** The two halves of a pointer's address, by way of the mailbox's first value. */
export function halvesOf(pointer: unknown, name: string): [low: number, high: number] {
  writePointer(FIRST_VALUE, pointer, name);
  return [integers[2 * FIRST_VALUE], integers[2 * FIRST_VALUE + 1]];
}

/**
 * Throws a `TypeError` if the value does not suit the operand. For a string it returns the memory
 * that must stay alive while C may read it.
 */
export function write(operand: Operand, value: unknown): Uint8Array | void {
  if (operand.kind === "i32" && isInt32(value)) writeHalves(operand.word, value, value >> 31);
  else return writeOther(operand, value);
}

/** Does what {@linkcode write} does for this operand, in code that is small enough to inline. */
export function writerOf({ kind }: Operand): typeof write {
  return kind === "pointer" ? ({ word, name }, value) => writePointer(word, value, name) : write;
}

function isInt32(value: unknown): value is number {
  return typeof value === "number" && (value | 0) === value;
}

/** As in Deno, an integer that is too large for a type of 8, 16 or 64 bits wraps around. */
function writeOther(operand: Operand, value: unknown): Uint8Array | void {
  const { kind, word, size, name } = operand;
  const spare = 32 - 8 * size;
  switch (kind) {
    case "i32":
    case "signed":
      if (!isInt32(value)) throw wrongType(name, "a 32-bit integer", value);
      return writeHalves(word, value << spare >> spare, value << spare >> 31);
    case "unsigned":
      if (typeof value !== "number" || value >>> 0 !== value) {
        throw wrongType(name, "an unsigned 32-bit integer", value);
      }
      return writeHalves(word, value << spare >>> spare, 0);
    case "bool":
      if (typeof value !== "boolean") throw wrongType(name, "a boolean", value);
      return writeHalves(word, +value, 0);
    case "i64":
    case "u64":
      if (typeof value === "bigint") signed[word] = value;
      else if (isInt32(value)) writeHalves(word, value, value >> 31);
      else if (Number.isInteger(value)) signed[word] = BigInt(value as number);
      else throw wrongType(name, "a bigint", value);
      return;
    case "f32":
    case "f64":
      if (typeof value !== "number") throw wrongType(name, "a number", value);
      if (kind === "f32") floats[2 * word] = value;
      else doubles[word] = value;
      return;
    case "pointer":
      return writePointer(word, value, name);
    case "function":
      writePointer(word, value, name);
      if (value === null) return;
      if (!operand.mayReachFiber) return checkNotClosed(value as object, name);
      return checkFunctionPointer(
        value as object,
        integers[2 * word],
        integers[2 * word + 1],
        name,
      );
    case "cstring":
      return writeString(word, value, name);
    case "buffer":
      return writeBuffer(word, value, name);
    case "struct":
      return writeStruct(word, size, value, name);
    case "converted":
      return writeStaged(word, size, value as Staged);
  }
}

/** Writes zero, false, null, or a struct of those. */
export function clear({ word, size }: Operand): void {
  signed.fill(0n, word, word + Math.ceil(size / 8));
}

function writeHalves(word: number, low: number, high: number): void {
  integers[2 * word] = low;
  integers[2 * word + 1] = high;
}

function writeStaged(word: number, size: number, { view, offset }: Staged): void {
  for (let at = 0; at < size; at += 8, word++) {
    writeHalves(word, view.getInt32(offset + at, true), view.getInt32(offset + at + 4, true));
  }
}

function writePointer(word: number, value: unknown, name: string): void {
  if (value === null) return writeHalves(word, 0, 0);
  try {
    pointers.write(bytes, word, value);
  } catch {
    throw wrongType(name, "a pointer or null", value);
  }
}

function writeBuffer(word: number, value: unknown, name: string): void {
  if (value === null) return writeHalves(word, 0, 0);
  // Deno passes only a Uint8Array quickly.
  writeAddress(word, viewOf(value, name));
}

/** Writes the address of some bytes. An empty `ArrayBuffer` has none, though Bun would give it one. */
function writeAddress(word: number, view: Uint8Array): void {
  if (lengthOf(view) === 0 && isEmpty(bufferOf(view))) writeHalves(word, 0, 0);
  else pointers.writeBuffer(bytes, word, view);
}

function isEmpty(buffer: ArrayBufferLike): boolean {
  return lengthOf(bytesOf(buffer)!) === 0;
}

function writeString(word: number, value: unknown, name: string): Uint8Array | void {
  if (value === null) return writeHalves(word, 0, 0);
  if (typeof value !== "string") throw wrongType(name, "a string or null", value);
  const memory = encode(value);
  if (memory === undefined) throw wrongType(name, "a string with no NUL", value);
  if (memory !== lastSlab.memory) {
    pointers.writeBuffer(bytes, word, memory);
    // A long string's memory is its own, and not worth remembering.
    if (start === 0) return memory;
    Object.assign(lastSlab, {
      memory,
      low: integers[2 * word] >>> 0,
      high: integers[2 * word + 1],
    });
  }
  const low = lastSlab.low + start;
  writeHalves(word, low, lastSlab.high + (low >= 2 ** 32 ? 1 : 0));
  return memory;
}

function writeStruct(word: number, size: number, value: unknown, name: string): void {
  const view = viewOf(value, name);
  const length = lengthOf(view);
  if (length < size) {
    throw new TypeError(`${name} must have the struct's ${size} bytes, not ${length}`);
  }
  bytes.set(
    length === size ? view : new Uint8Array(bufferOf(view), offsetOf(view), size),
    8 * word,
  );
}

/** The bytes of any buffer or view. It runs no user code, which could make another call. */
export function viewOf(value: unknown, name: string): Uint8Array {
  const view = bytesOf(value);
  if (view === null) throw new TypeError(`${name} has been transferred, or cut off by a resize`);
  if (view === undefined) throw wrongType(name, "an ArrayBuffer or a view of one", value);
  return view;
}
