// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import {
  call,
  cleanupThread,
  initThread,
  Job,
  JobStatus,
  pause,
  run,
  stats,
  until,
} from "../../mod.ts";
import { bodies, ints, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { sleep, staysPending } from "../support/resources.ts";

function withPool(options) {
  initThread(options);
  return { [Symbol.dispose]: cleanupThread };
}

test("initSize stacks are made at once, reused, and freed by cleanupThread", () => {
  using _ = withPool({ initSize: 3 });
  const job = paused(bodies.pause_until_cancelled);
  assert.deepEqual([stats().idle, stats().paused], [2, 1]);
  job.cancel();
  assert.equal(stats().idle, 3);
  cleanupThread();
  assert.equal(stats().idle, 0);
});

test("native and generator jobs share maxSize, and may try again after NoJobs", () => {
  using _ = withPool({ maxSize: 2 });
  const first = [paused(pause), paused(bodies.pause_until_cancelled)];
  const later = [new Job(bodies.echo, { args: ints(7) }), new Job(pause)];
  for (const job of later) assert.deepEqual([job.resume(), job.state], [JobStatus.NoJobs, "new"]);
  for (const job of first) job.cancel();
  for (const job of later) assert.equal(job.resume(), JobStatus.Paused);
  for (const job of later) assert.equal(job.resume(), JobStatus.Finished);
  assert.deepEqual(new Int32Array(later[0].output.buffer), ints(7));
});

test("call needs no second place in the pool", async () => {
  using _ = withPool({ maxSize: 1 });
  assert.equal(await run(() => call(bodies.pause_times, { args: ints(2) })), 2);
});

test("the pool's stackSize is the default of its jobs", async () => {
  using _ = withPool({ stackSize: 2 << 20 });
  assert.equal(await run(bodies.pause_at_depth, { args: ints(1500) }), 1500);
});

test("idle stacks are capped", () => {
  using _ = withPool({});
  const jobs = Array.from({ length: 2000 }, () => paused(bodies.pause_until_cancelled));
  for (const job of jobs) job.cancel();
  assert.equal(stats().idle, 1024);
});

test("the pool cannot change while jobs are outstanding", () => {
  for (const body of [pause, bodies.echo]) {
    const job = paused(body);
    assert.throws(cleanupThread, { code: "JOBS_OUTSTANDING", message: /1 job/ });
    assert.throws(initThread, { code: "JOBS_OUTSTANDING" });
    assert.equal(job.resume(), JobStatus.Finished);
    cleanupThread();
  }
});

test("run queues in order for a full pool, and newcomers go to the back", async () => {
  using _ = withPool({ maxSize: 2 });
  const started = [];
  const enter = (number) =>
    run(function* () {
      started.push(number);
      yield* until(sleep(number % 3));
    });
  const runs = Array.from({ length: 20 }, (_, number) => enter(number));
  assert.equal(stats().queued, 18);
  await Promise.all([...runs, runs[0].then(() => enter(20))]);
  assert.deepEqual(started, Array.from({ length: 21 }, (_, number) => number));
  assert.equal(stats().queued, 0);
});

test("a queued run can be aborted without holding up the line", async () => {
  using _ = withPool({ maxSize: 1 });
  const blocker = paused(pause);
  const controller = new AbortController();
  const aborted = run(() => assert.fail("it started"), { signal: controller.signal });
  const next = run(bodies.pause_times, { args: ints(1) });
  controller.abort("changed my mind");
  await assert.rejects(aborted, (reason) => reason === "changed my mind");
  assert(await staysPending(next));
  blocker.resume();
  assert.equal(await next, 1);
});
