// The TLS library's job bodies.

import { Buffer } from "node:buffer";
import { FermataError, messageOf } from "../../ffi/error.ts";
import { locate } from "../../ffi/locate.ts";
import { LIBRARY, native, parseFailure, textArgument } from "../../ffi/tls/library.ts";
import { Job, loadFunctions, type NativeFunction } from "../jobs/inner.ts";
import { viewBytes } from "../support/validate.ts";
import { SCHEMES, type SignatureScheme } from "./keys.ts";

const NAMES = ["handshake_step", "make_certificate", "open_token_key", "sign_message"] as const;

/**
 * Fixed, so that a pool with small stacks cannot make a handshake overflow. The deepest handshake
 * uses 38 KiB, or 70 KiB in a debug build.
 */
export const STACK_SIZE = 256 * 1024;

let loaded: Record<typeof NAMES[number], NativeFunction> | undefined;

export function bodies(): NonNullable<typeof loaded> {
  // Load the library this way first, because its errors are clearer.
  native();
  return loaded ??= loadFunctions(locate(LIBRARY), NAMES, { borrowsHeap: false });
}

/** Converts a TLS job's error to one with the code that its body reported. */
export function failureOf(error: FermataError, context: string): FermataError {
  if (error.code === "BODY_FAILED") return parseFailure(messageOf(error.cause), context);
  return new FermataError(error.code, `${context}: ${error.message}`, { cause: error });
}

/** Runs a body that takes JSON, and returns the finished job. */
export async function runBody(
  name: typeof NAMES[number],
  request: unknown,
  context: string,
  signal?: AbortSignal,
): Promise<Job> {
  const [args] = textArgument(JSON.stringify(request));
  const job = new Job(bodies()[name], { args, stackSize: STACK_SIZE });
  // The job has its own copy, and this one may hold a PIN.
  args.fill(0);
  await job.run({ signal }).catch((error) => {
    throw error === signal?.reason ? error : failureOf(error, context);
  });
  return job;
}

/** Signs with a key that the library has, by its handle. */
export async function signNatively(
  key: number,
  message: Uint8Array,
  scheme: SignatureScheme,
  signal?: AbortSignal,
): Promise<Uint8Array<ArrayBuffer>> {
  const base64 = Buffer.from(viewBytes("message", message)).toString("base64");
  const job = await runBody("sign_message", [key, SCHEMES[scheme], base64], "Cannot sign", signal);
  return new Uint8Array(job.output!);
}
