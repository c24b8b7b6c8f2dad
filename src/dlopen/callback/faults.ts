// Errors that Fermata raises during a call, where the function's name is not known. It is added
// later.

import { FermataError } from "../../../ffi/error.ts";

const unnamed = new WeakSet<object>();

/**
 * Marks an error, so that {@linkcode nameFunction} prefixes its message with the function's name.
 */
export function fault<T>(error: T): T {
  unnamed.add(error as object);
  return error;
}

/** The error of a call's job, without the name of the body that all such jobs share. */
export function callFault(error: FermataError): FermataError {
  const reason = error.message.replace(/^The job \w+ failed: /, "");
  // That body fails by itself only if it cannot get a thread.
  const isOfThread = reason.startsWith("it could not get a thread");
  const options = "cause" in error && !isOfThread ? { cause: error.cause } : undefined;
  return fault(new FermataError(isOfThread ? "OUT_OF_RESOURCES" : error.code, reason, options));
}

/**
 * If {@linkcode fault} marked the error, adds the function's name to its message and returns true.
 */
export function nameFunction(error: unknown, name: string): boolean {
  if (!unnamed.delete(error as object)) return false;
  (error as Error).message = `Cannot finish ${name}: ${(error as Error).message}`;
  return true;
}
