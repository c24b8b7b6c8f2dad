// Readies a library so that its suspending calls pause where C would block.

import { FIRST_VALUE, mailbox } from "../../../ffi/dlopen/mailbox.ts";
import { host, lastReason, native, toCString } from "../../../ffi/dlopen/native.ts";
import { pointers } from "../../../ffi/dlopen/pointers.ts";
import { FermataError } from "../../../ffi/error.ts";
import { halvesOf } from "../types/values.ts";

/** What is known of a cooperative library. */
export interface Cooperation {
  /** Whether its calls can wait only on threads, as where imports cannot be redirected. */
  readonly needsThreads: boolean;
  /** Whether it is a job library, which can call `fermata_block_pause`. */
  readonly mayBlockPausing: boolean;
}

const firstValue = new Int32Array(mailbox, 8 * FIRST_VALUE, 2);

/** Makes a loaded library's blocking calls pause. `symbol` is any address of the library's. */
export function redirect(path: string, symbol: object | null, isJobLibrary: boolean): Cooperation {
  const halves = halvesOf(symbol, "pointer");
  const outcome = native.cooperative_redirect(host, toCString(path), halves[0], halves[1]);
  if (outcome >= 0) return { needsThreads: outcome === 0, mayBlockPausing: isJobLibrary };
  const reason = lastReason();
  throw new FermataError("UNSUPPORTED_PLATFORM", `Cannot make ${path} cooperative: ${reason}`);
}

/** The address to call. The C library is never redirected, so its functions map to their hooks. */
export function standIn(address: object | null): object | null {
  const halves = halvesOf(address, "pointer");
  native.cooperative_stand_in(host, halves[0], halves[1]);
  return pointers.join(firstValue[0], firstValue[1]);
}
