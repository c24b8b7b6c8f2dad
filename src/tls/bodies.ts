// The TLS library's job bodies.

import { FermataError, messageOf } from "../../ffi/error.ts";
import { locate } from "../../ffi/locate.ts";
import { LIBRARY, native, parseFailure } from "../../ffi/tls/library.ts";
import { loadFunctions, type NativeFunction } from "../jobs/inner.ts";

const NAMES = ["handshake_step", "make_certificate"] as const;

/** Stated, so that a pool of small stacks cannot make a handshake overflow. */
export const STACK_SIZE = 256 * 1024;

let loaded: Record<typeof NAMES[number], NativeFunction> | undefined;

export function bodies(): NonNullable<typeof loaded> {
  // First, for its clearer errors.
  native();
  return loaded ??= loadFunctions(locate(LIBRARY), NAMES, { borrowsHeap: false });
}

/** The error of a job of these, with the code that its body gave. */
export function failureOf(error: FermataError, context: string): FermataError {
  if (error.code === "BODY_FAILED") return parseFailure(messageOf(error.cause), context);
  return new FermataError(error.code, `${context}: ${error.message}`, { cause: error });
}
