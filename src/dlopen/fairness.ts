// Promises that are settled already never leave the microtask queue, so a call whose handlers
// return nothing else would starve timers and I/O.

import { schedule } from "../jobs/inner.ts";

/** Reading the clock costs as much as a whole callback. */
const AWAITS_PER_LOOK = 128;
/** A turn of an idle event loop costs as much as a thousand. */
const MS_PER_STOP = 5;

/** Taken before a test can fake it. */
const now = performance.now.bind(performance);

let awaitsLeft = AWAITS_PER_LOOK;
let nextStop = 0;

/** Counts an `await`, and says whether to follow it with {@linkcode giveWay}. */
export function shouldGiveWay(): boolean {
  if (--awaitsLeft > 0) return false;
  awaitsLeft = AWAITS_PER_LOOK;
  return now() > nextStop;
}

/** Joins the jobs' queue of steps, which lets the event loop turn when its slice has run out. */
export async function giveWay(): Promise<void> {
  await new Promise<void>(schedule);
  nextStop = now() + MS_PER_STOP;
}
