// The paused cooperative calls that use JavaScript's buffers.
//
// A call that cannot pause, and that waits for a lock, resumes paused calls with no TypeScript in
// between. So those whose buffers are gone must be found first.

import { host, native } from "../../../ffi/dlopen/native.ts";
import { isAnyLost, type Loan } from "../types/buffers.ts";

/** The loans of each, by its number. */
export const borrowers: Map<number, readonly Loan[]> = new Map();

/** Native code never resumes these again. Each rejects when TypeScript next would. */
export function forgetLostBorrowers(): void {
  for (const [number, loans] of borrowers) {
    if (!isAnyLost(loans)) continue;
    borrowers.delete(number);
    native.call_abort(host, number);
    native.call_forget(host, number);
  }
}
