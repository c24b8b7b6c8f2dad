import assert from "node:assert/strict";
import { eventually, holdings } from "../../support/resources.ts";
import { ordinary } from "../support.ts";

export const REASON = new Error("no longer wanted");
export const isReason = (error) => error === REASON;

/**
 * Runs `work` once for what is set up at first use, and then `rounds` times more, after which fds
 * and stacks must be back where they were.
 */
export async function leavesNothing(rounds, work) {
  await work();
  await eventually(() => holdings().paused === 0);
  const before = holdings();
  for (let round = 0; round < rounds; round++) await work();
  await eventually(() => {
    const { fds, ...jobs } = holdings();
    assert.deepEqual({ ...jobs, fds: before.fds }, before);
    assert(fds <= before.fds, `${fds} fds, after ${before.fds}`);
  });
}

/** Leaves the process no fd to open, until the result is disposed. */
export function withoutFds() {
  // The standard streams fill it. Under a higher limit, an fd that closes late would free a number.
  const old = ordinary.limit_fds(3);
  return { [Symbol.dispose]: () => ordinary.limit_fds(old) };
}
