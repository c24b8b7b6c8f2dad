// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { call, currentJob, pause, run, stats, until, WaitContext, WakeFd } from "../../mod.ts";
import { bodies, ints, invoke, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { afterCollection, holdings, sleep } from "../support/resources.ts";

test("dropped jobs, contexts and WakeFds are reclaimed", async () => {
  await run(bodies.offload_then_pause);
  using survivor = new WaitContext();
  const [count, before] = [invoke(bodies.count_cleanups), holdings()];
  let cleaned = 0;
  const cleanup = () => cleaned++;
  function litter() {
    paused(bodies.pause_until_cancelled);
    paused(bodies.pause_until_cancelled, { wait: survivor });
    paused(bodies.offload_times, { args: ints(2), wait: new WaitContext() });
    paused(() => until(new Promise(() => {})), { wait: survivor });
    paused(function* () {
      const self = currentJob();
      yield* call(bodies.pause_until_cancelled);
      return self;
    });
    new WaitContext().setFd(1, new WakeFd().fd, { cleanup });
  }
  for (let i = 0; i < 50; i++) litter();
  await afterCollection(() => assert.deepEqual(holdings(), before));
  assert.deepEqual([invoke(bodies.count_cleanups) - count, cleaned], [150, 50]);
});

test("a context whose callback refers to it is reclaimed", async () => {
  const before = stats().waitContexts;
  (() => {
    const wait = new WaitContext();
    const job = paused(pause, { wait });
    wait.callback = () => [job, wait];
  })();
  await afterCollection(() => stats().waitContexts === before && stats().paused === 0);
});

test("collection does not disturb jobs that something waits for", async () => {
  const collector = setInterval(globalThis.gc, 1);
  const byCallback = new Promise((resolve) => {
    const job = paused(bodies.offload_times, { args: ints(30) });
    job.wait.callback = () => (job.resume(), job.state === "finished" && resolve(job.result));
    job.resume();
    if (job.state === "finished") resolve(job.result);
  });
  const results = await Promise.all([
    byCallback,
    run(bodies.offload_times, { args: ints(300) }),
    run(bodies.pause_times, { args: ints(80) }),
    run(() => until(sleep(30, 1))),
  ]);
  clearInterval(collector);
  assert.deepEqual(results, [30, 300, 80, 1]);
});
