// The paused cooperative calls that use JavaScript's memory: buffers, or an allocator's stack.
//
// A call that cannot pause, and that waits for a lock, resumes paused calls with no TypeScript in
// between. So it first asks for those whose memory is gone to be forgotten.

import { host, native } from "../../../ffi/dlopen/native.ts";

/** A call whose memory JavaScript can take away. */
export interface Borrower {
  hasLostMemory(): boolean;
}

/** By their numbers. */
export const borrowers: Map<number, Borrower> = new Map();

/** Native code never resumes these again. Each rejects when TypeScript next would. */
export function forgetLostBorrowers(): void {
  for (const [number, borrower] of borrowers) {
    if (!borrower.hasLostMemory()) continue;
    borrowers.delete(number);
    native.call_abort(host, number);
    native.call_forget(host, number);
  }
}
