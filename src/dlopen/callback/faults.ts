// The errors that Fermata raises in the middle of a call, before it is known whose call that is.

import { FermataError } from "../../../ffi/error.ts";

const unnamed = new WeakSet<object>();

/** Marks an error, whose message is to follow "Cannot finish `name`: ". */
export function fault<T>(error: T): T {
  unnamed.add(error as object);
  return error;
}

/** The error of a call's job, without the name of the body that all such jobs share. */
export function callFault(error: FermataError): FermataError {
  const reason = error.message.replace(/^The job \w+ failed: /, "");
  // That body itself fails only for want of a thread.
  const isOfThread = reason.startsWith("it could not get a thread");
  const options = "cause" in error && !isOfThread ? { cause: error.cause } : undefined;
  return fault(new FermataError(isOfThread ? "OUT_OF_RESOURCES" : error.code, reason, options));
}

/** If the error is such a one, names the function in its message, and returns true. */
export function nameFunction(error: unknown, name: string): boolean {
  if (!unnamed.delete(error as object)) return false;
  (error as Error).message = `Cannot finish ${name}: ${(error as Error).message}`;
  return true;
}
