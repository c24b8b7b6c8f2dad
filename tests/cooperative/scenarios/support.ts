import assert from "node:assert/strict";
import { eventually, holdings, openFds } from "../../support/resources.ts";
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
  const old = ordinary.limit_fds(openFds() + 20);
  const taken = [];
  for (let fd; (fd = ordinary.copy_fd(2)) >= 0;) taken.push(fd);
  return {
    [Symbol.dispose]() {
      taken.forEach((fd) => ordinary.close_fd(fd));
      ordinary.limit_fds(old);
    },
  };
}
