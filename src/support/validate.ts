// Argument checks. Each error names the argument and its value.

import { messageOf } from "../../ffi/error.ts";

export const MAX_INT32 = 2 ** 31 - 1;

export function checkInteger(name: string, value: unknown, min: number, max = MAX_INT32): number {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new RangeError(`${name} must be an integer from ${min} to ${max}, not ${value}`);
  }
  return value;
}

export function checkStackSize(value: unknown): number {
  return checkInteger("stackSize", value, 16 * 1024, 1024 ** 3);
}

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value !== "boolean") throw wrongType(name, "a boolean", value);
  return value;
}

/** Checks a string that C is to get. */
export function checkName(what: string, name: unknown): string {
  if (typeof name === "string" && !name.includes("\0")) return name;
  throw wrongType(what, "a string with no NUL", name);
}

export function checkOptions(options: unknown): void {
  if (typeof options !== "object" || options === null) {
    throw wrongType("options", "an object", options);
  }
}

export function checkOptionalFunction(name: string, value: unknown): void {
  if (value !== undefined && typeof value !== "function") {
    throw wrongType(name, "a function", value);
  }
}

export function checkSignal(signal: unknown): void {
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw wrongType("signal", "an AbortSignal", signal);
  }
}

/** The bytes of a buffer or a view. */
export function viewBytes(name: string, value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (!ArrayBuffer.isView(value)) throw wrongType(name, "an ArrayBuffer or a view of one", value);
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
}

/** A copy of the bytes of a buffer or a view. */
export function copyBytes(name: string, value: unknown): Uint8Array<ArrayBuffer> {
  const view = viewBytes(name, value);
  checkInteger(`The length of ${name}`, view.length, 0);
  // Not `slice`, which does not copy a Node.js Buffer.
  return new Uint8Array(view);
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${describe(value)}`);
}

function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 80));
  if (typeof value === "bigint") return `${value}n`;
  return Object(value) === value ? Object.prototype.toString.call(value) : messageOf(value);
}
