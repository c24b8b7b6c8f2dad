// @ts-nocheck: tests are untyped
// Each step below takes 5 ms, so a timer of 1 ms is due long before the last.

import assert from "node:assert/strict";
import { CallLock } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { nonblocking, ordinary, step, suspending } from "./support.ts";

const STEPS = 100;

/** Runs work that calls `slowStep` STEPS times, and checks that a timer ran early on. */
async function assertTimersRun(work) {
  let steps = 0, stepsBeforeTimer;
  setTimeout(() => stepsBeforeTimer = steps, 1);
  await work(() => stepsBeforeTimer === undefined ? (ordinary.doze(5), steps++) : 0);
  const waited = stepsBeforeTimer ?? steps;
  assert(waited < STEPS / 2, `the timer waited for ${waited} steps`);
}

test("slow handlers whose promises are settled let timers run", () =>
  assertTimersRun(async (slowStep) => {
    using settled = step(() => Promise.resolve(slowStep()));
    await suspending.sum(settled.pointer, STEPS, null);
  }));

test("so do those whose promises are rejected", () =>
  assertTimersRun(async (slowStep) => {
    using rejected = step(() => Promise.reject(slowStep()), { cleanup: true });
    await assert.rejects(suspending.sum(rejected.pointer, STEPS, null), (it) => it === 0);
  }));

test("so does a loop of calls that each await once", () =>
  assertTimersRun(async (slowStep) => {
    using settled = step(() => Promise.resolve(slowStep()));
    for (let i = 0; i < STEPS; i++) await suspending.apply(settled.pointer, 0);
  }));

test("so do the calls in a lock's queue", () =>
  assertTimersRun(async (slowStep) => {
    using plain = step(slowStep);
    const lock = new CallLock();
    const hold = await lock.acquire();
    const calls = Array.from({ length: STEPS }, () =>
      suspending.apply.with({ lock })(plain.pointer, 0));
    hold[Symbol.dispose]();
    await Promise.all(calls);
  }));

test("so do the handlers that threads ask for", async () => {
  for (const { apply } of [nonblocking, { apply: suspending.apply.with({ thread: true }) }]) {
    await assertTimersRun(async (slowStep) => {
      // A quick thread's handler runs inside `apply`, where no timer could interrupt this loop.
      let isStarting = true;
      using plain = step(() => isStarting ? 0 : slowStep());
      const calls = Array.from({ length: STEPS }, () => apply(plain.pointer, 0));
      isStarting = false;
      ordinary.doze(50);
      await Promise.all(calls);
    });
  }
});
