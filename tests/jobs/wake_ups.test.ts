// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { EngineStatus, JobStatus, pause, run, WaitContext } from "../../mod.ts";
import { bodies, ints, invoke, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { sleep, staysPending } from "../support/resources.ts";

test("a job with a waker waits for it, by fd or by callback", async () => {
  for (const hasCallback of [false, true]) {
    using wait = new WaitContext();
    if (hasCallback) wait.callback = () => {};
    const running = run(waiting.await_waker, { wait, args: ints(0) });
    assert.equal(wait.allFds().length, hasCallback ? 0 : 1);
    assert(await staysPending(running));
    invoke(waiting.fire_kept_waker);
    assert.equal(await running, 1);
    invoke(waiting.free_kept_waker);
  }
});

test("a wake-up before the pause is not lost, and a second does not spill over", async () => {
  using wait = new WaitContext();
  assert.equal(await run(waiting.await_waker, { wait, args: ints(2) }), 1);
  invoke(waiting.free_kept_waker);
  const next = run(waiting.await_waker, { wait, args: ints(0) });
  assert(await staysPending(next));
  invoke(waiting.fire_kept_waker);
  await next;
  invoke(waiting.free_kept_waker);
});

test("a wake-up stands until the job is resumed, even if a wait was given up", async () => {
  for (const wake of [() => invoke(waiting.fire_kept_waker), (wait) => wait.notify()]) {
    using job = paused(waiting.await_waker, { args: ints(0) });
    assert(await staysPending(job.wait.ready()));
    wake(job.wait);
    await sleep(10);
    await job.wait.ready();
    assert.equal(job.resume(), JobStatus.Finished);
    invoke(waiting.free_kept_waker);
  }
});

test("a waker or callback fired after its job and context are gone does nothing", async () => {
  let calls = 0;
  const gone = new WaitContext();
  gone.callback = () => calls++;
  paused(waiting.await_callback, { wait: gone });
  paused(waiting.await_waker, { wait: gone, args: ints(0) });
  gone.close();
  using successor = new WaitContext();
  successor.callback = () => calls++;
  invoke(waiting.fire_kept_waker);
  invoke(waiting.fire_kept_callback, 1);
  invoke(waiting.free_kept_waker);
  await sleep(120);
  assert.equal(calls, 0);
});

test("a job whose last waker is freed unfired is polled, not left hanging", async () => {
  const running = run(waiting.await_waker, { args: ints(0) });
  assert(await staysPending(running));
  invoke(waiting.free_kept_waker);
  assert.equal(await running, 1);
});

test("run offers a callback, and waits for it once the status is Ok", async () => {
  const running = run(waiting.await_callback);
  assert(await staysPending(running));
  invoke(waiting.fire_kept_callback, 1);
  assert.equal(await running, 1);
});

test("one wake-up resumes every job on a context", async () => {
  using wait = new WaitContext();
  wait.callback = () => {};
  wait.status = EngineStatus.Ok;
  const all = Promise.all([run(pause, { wait }), run(waiting.await_callback, { wait })]);
  assert(await staysPending(all));
  wait.notify();
  assert.deepEqual(await all, [true, 1]);
});

test("jobs that share a context lose none of each other's wake-ups", async () => {
  using wait = new WaitContext();
  const runs = Array.from(
    { length: 40 },
    () => run(bodies.offload_times, { wait, args: ints(50) }),
  );
  assert.deepEqual(new Set(await Promise.all(runs)), new Set([50]));
});
