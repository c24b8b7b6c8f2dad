// Promises that are settled already never leave the microtask queue, so a call whose handlers
// return nothing else would starve timers and I/O. So the call yields when the jobs' time slice
// ends.

import { readTick as importedReadTick } from "../../../ffi/dlopen/mailbox.ts";
import { hasTime, schedule } from "../../jobs/inner.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const readTick = importedReadTick;

const last = { tick: 0 };

/**
 * Whether to {@linkcode yieldToLoop} after an `await`. Checking the time slice costs as much as a
 * whole callback, so that is done only when the coarse clock in the mailbox has moved.
 */
export function shouldYield(): boolean {
  const tick = readTick();
  if (tick === last.tick) return false;
  if (!hasTime()) return true;
  last.tick = tick;
  return false;
}

/** Waits in the jobs' scheduler, which lets the event loop run when the time slice has ended. */
export function yieldToLoop(): Promise<void> {
  return new Promise(schedule);
}
