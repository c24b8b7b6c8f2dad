import type { TlsErrorCode } from "./tls/error_codes.ts";

/** What went wrong. The codes are stable; `docs/errors.md` explains each. */
export type FermataErrorCode =
  // Loading
  | "UNSUPPORTED_PLATFORM"
  | "PERMISSION_DENIED"
  | "LIBRARY_NOT_FOUND"
  | "SYMBOL_NOT_FOUND"
  | "NOT_AN_EXTENSION"
  | "VERSION_MISMATCH"
  // Misuse
  | "JOB_ENDED"
  | "JOB_RUNNING"
  | "JOBS_OUTSTANDING"
  | "NOT_IN_JOB"
  | "PAUSE_BLOCKED"
  | "CLOSED"
  | "ALLOCATOR_IN_USE"
  // A job's failure
  | "CANCELLED"
  | "BODY_FAILED"
  | "CALLBACK_FAILED"
  | "CLEANUP_FAILED"
  | "ENGINE_FAILED"
  | "BAD_FD"
  | "STACK_ALLOCATION_FAILED"
  | "STACK_DETACHED"
  | "OUT_OF_RESOURCES"
  | "BUFFER_DETACHED"
  | "NO_RETURN"
  | "INTERNAL"
  | TlsErrorCode;

/**
 * The error for every failure except a bad argument, which is a `TypeError` or a `RangeError`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FermataError, run, until } from "@fermata/async";
 *
 * const error = await run(function* () {
 *   yield* until(Promise.reject("no signal"));
 * }).catch((error) => error);
 * assert(error instanceof FermataError);
 * assert.deepEqual([error.code, error.cause], ["BODY_FAILED", "no signal"]);
 * ```
 */
export class FermataError extends Error {
  /** Always `"FermataError"`. */
  override readonly name = "FermataError";
  /** What went wrong. */
  readonly code: FermataErrorCode;

  /** Makes an error with a stable code. */
  constructor(code: FermataErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** An error whose message ends with that of its cause. */
export function causedBy(code: FermataErrorCode, message: string, cause: unknown): FermataError {
  return new FermataError(code, `${message}: ${messageOf(cause)}`, { cause });
}

/** Converts any value to a string, and never throws. */
export function messageOf(value: unknown): string {
  try {
    return String(value instanceof Error ? value.message : value);
  } catch {
    return `an unprintable ${typeof value}`;
  }
}
