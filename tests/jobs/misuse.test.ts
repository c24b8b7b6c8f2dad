// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import {
  configureEngine,
  currentJob,
  initThread,
  Job,
  pause,
  run,
  setStackAllocator,
  WaitContext,
  WakeFd,
} from "../../mod.ts";
import { bodies, finish, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";

test("a finished or cancelled job cannot be resumed", async () => {
  const ended = (state) => ({ name: "FermataError", code: "JOB_ENDED", message: RegExp(state) });
  assert.throws(() => finish(bodies.args_are_null).resume(), ended("finished"));
  await assert.rejects(finish(function* () {}).run(), ended("finished"));
  for (const job of [paused(bodies.pause_until_cancelled), paused(pause), new Job(pause)]) {
    job.cancel();
    assert.throws(() => job.resume(), ended("cancelled"));
  }
});

test("a running job cannot be resumed, nor a driven one run again", async () => {
  const job = new Job(function* () {
    assert.throws(() => currentJob().resume(), { code: "JOB_RUNNING", message: /running/ });
    yield* pause();
  });
  const running = job.run();
  await assert.rejects(job.run(), { code: "JOB_RUNNING" });
  await running;
});

test("a closed context refuses every use", async () => {
  const wait = new WaitContext();
  const early = new Job(pause, { wait });
  wait.close();
  wait.close();
  wait.notify();
  const closed = { name: "FermataError", code: "CLOSED" };
  for (
    const use of [
      () => wait.setFd(1, 1),
      () => wait.getFd(1),
      () => wait.clearFd(1),
      () => wait.allFds(),
      () => wait.changedFds(),
      () => wait.callback,
      () => wait.callback = () => {},
      () => wait.status,
      () => wait.status = 2,
      () => new Job(pause, { wait }),
    ]
  ) assert.throws(use, closed, String(use));
  await assert.rejects(wait.ready(), closed);
  await assert.rejects(early.run(), closed);
});

test("a closed WakeFd ignores signals and refuses the rest", () => {
  const wake = new WakeFd();
  wake.close();
  wake.close();
  wake.signal();
  assert.throws(() => wake.fd, { code: "CLOSED" });
  assert.throws(() => wake.clear(), { code: "CLOSED" });
});

test("a bad argument is named with its value", async () => {
  using wait = new WaitContext();
  for (
    const [use, name, message] of [
      [() => wait.setFd(1, -1), "RangeError", /fd .* not -1/],
      [() => wait.setFd(1, 1.5), "RangeError", /fd .* not 1.5/],
      [() => wait.setFd(1, "3"), "TypeError", /fd .* not "3"/],
      [() => wait.setFd(-1n, 3), "RangeError", /key .* not -1n/],
      [() => wait.setFd(null, 3), "TypeError", /key .* not null/],
      [() => wait.setFd(1, 3, { cleanup: 4 }), "TypeError", /cleanup .* not 4/],
      [() => wait.status = 4, "RangeError", /status .* not 4/],
      [() => wait.callback = "soon", "TypeError", /callback .* not "soon"/],
      [() => new Job({}), "TypeError", /body .* not \[object Object\]/],
      [() => new Job(pause, null), "TypeError", /options .* not null/],
      [() => new Job(pause, { args: "text" }), "TypeError", /args .* not "text"/],
      [() => new Job(pause, { wait: {} }), "TypeError", /wait must be a WaitContext/],
      [() => new Job(pause, { stackSize: 100 }), "RangeError", /stackSize .* not 100/],
      [() => new bodies.echo.constructor("x", "y", 1), "TypeError", /loadJobs/],
      [() => initThread({ maxSize: NaN }), "RangeError", /maxSize .* not NaN/],
      [() => initThread({ maxSize: 2, initSize: 3 }), "RangeError", /initSize .* to 2, not 3/],
      [() => initThread({ stackSize: 2 ** 40 }), "RangeError", /stackSize .* not 1099511627776/],
      [() => configureEngine({ threads: 0 }), "RangeError", /threads .* not 0/],
      [() => setStackAllocator({ alloc: bodies.echo, free() {} }), "TypeError", /alloc, free/],
    ]
  ) assert.throws(use, { name, message }, String(use));
  await assert.rejects(run(pause, { signal: true }), /signal .* not true/);
  await assert.rejects(wait.ready({ signal: 1 }), /signal .* not 1/);
  assert.deepEqual(wait.allFds(), []);
});
