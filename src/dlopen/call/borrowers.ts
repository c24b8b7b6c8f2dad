// The paused cooperative calls that use JavaScript's memory: buffers, or an allocator's stack.
//
// When a call that cannot pause waits for a lock, native code resumes the paused calls without
// running TypeScript. So it first asks TypeScript to drop the calls whose memory is gone.

import { host, native } from "../../../ffi/dlopen/native.ts";

/** A call whose memory JavaScript can take away. */
export interface Borrower {
  hasLostMemory(): boolean;
}

/** The paused calls, by number. */
export const borrowers: Map<number, Borrower> = new Map();

/**
 * Stops native code from resuming calls whose memory is gone. Each rejects when it is next due to
 * resume.
 */
export function forgetLostBorrowers(): void {
  for (const [number, borrower] of borrowers) {
    if (!borrower.hasLostMemory()) continue;
    borrowers.delete(number);
    native.call_abort(host, number);
    native.call_forget(host, number);
  }
}
