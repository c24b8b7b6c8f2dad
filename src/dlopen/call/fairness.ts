// Promises that are settled already never leave the microtask queue, so a call whose handlers
// return nothing else would starve timers and I/O. It keeps to the jobs' slice instead.

import { readTick as importedReadTick } from "../../../ffi/dlopen/mailbox.ts";
import { hasTime, schedule } from "../../jobs/inner.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const readTick = importedReadTick;

const last = { tick: 0 };

/**
 * Whether to {@linkcode giveWay} after an `await`. Asking for the slice costs as much as a whole
 * callback, so that is done only when the coarse clock in the mailbox has moved.
 */
export function shouldGiveWay(): boolean {
  const tick = readTick();
  if (tick === last.tick) return false;
  if (!hasTime()) return true;
  last.tick = tick;
  return false;
}

/** Joins the jobs' queue of steps, which lets the event loop turn when its slice has run out. */
export function giveWay(): Promise<void> {
  return new Promise(schedule);
}
