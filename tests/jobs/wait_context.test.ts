// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { currentJob, EngineStatus, Job, pause, run, stats, until, WaitContext } from "../../mod.ts";
import { throwError } from "../support/assertions.ts";
import { bodies, finish, ints, invoke, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep } from "../support/resources.ts";

const inC = (wait, body, ...values) => finish(body, { wait, args: ints(...values) }).result;

test("fds are kept newest first, also under one key", () => {
  using wait = new WaitContext();
  const [key, data] = [{}, { any: "value" }];
  wait.setFd(key, 5, { data });
  wait.setFd("other", 6);
  wait.setFd(key, 7);
  assert.deepEqual(wait.allFds(), [7, 6, 5]);
  assert.deepEqual(wait.getFd(key), { fd: 7, data: undefined });
  assert(wait.clearFd(key));
  assert.equal(wait.getFd(key).data, data);
  assert.deepEqual([wait.getFd({}), wait.clearFd("unknown")], [undefined, false]);
});

test("keys and data stay right through much churn", () => {
  using wait = new WaitContext();
  wait.setFd("kept", 3, { data: "still here" });
  for (let i = 0; i < 2000; i++) wait.setFd(i % 2 ? `key ${i}` : i, i + 10, { data: i });
  for (let i = 0; i < 2000; i++) {
    assert.deepEqual(wait.getFd(i % 2 ? `key ${i}` : i), { fd: i + 10, data: i });
    assert(wait.clearFd(i % 2 ? `key ${i}` : i));
    wait.setFd("passing", 4);
    wait.clearFd("passing");
  }
  assert.deepEqual([wait.allFds(), wait.getFd("kept").data], [[3], "still here"]);
});

test("C and TypeScript see the same fds and status", () => {
  using wait = new WaitContext();
  wait.setFd(1, 100, { data: 20n });
  inC(wait, waiting.set_fd, 2, 200, 30);
  assert.equal(inC(wait, waiting.get_fd, 1), 120);
  assert.deepEqual(wait.getFd(2n), { fd: 200, data: 30n });
  assert.equal(inC(wait, waiting.clear_fd, 1), 1);
  assert(wait.clearFd(2));
  assert.deepEqual([wait.allFds(), inC(wait, waiting.get_fd, 2)], [[], -1]);

  assert.equal(wait.status, EngineStatus.Unsupported);
  wait.status = EngineStatus.Again;
  assert.equal(inC(wait, waiting.get_status), EngineStatus.Again);
  inC(wait, waiting.pause_with_status, EngineStatus.Ok, 0);
  assert.equal(wait.status, EngineStatus.Ok);
});

function* changeFds() {
  const { wait } = currentJob();
  wait.setFd(1, 10);
  yield* pause();
  wait.setFd(2, 11);
  wait.clearFd(1);
  wait.setFd(3, 12);
  wait.clearFd(3);
  yield* pause();
  yield* pause();
}

test("the changed fds start afresh at each resume", () => {
  for (const body of [waiting.change_fds, changeFds]) {
    using job = paused(body);
    assert.deepEqual(job.wait.changedFds(), { added: [10], removed: [] });
    job.resume();
    assert.deepEqual(job.wait.changedFds(), { added: [11], removed: [10] });
    job.resume();
    assert.deepEqual(job.wait.changedFds(), { added: [], removed: [] });
  }
});

test("cleanup routines run at close, newest first, and never for a cleared fd", () => {
  const wait = new WaitContext();
  const seen = [];
  const cleanup = (entry) => seen.push([entry, invoke(waiting.last_cleaned_fd) === 777]);
  wait.setFd("first", 5, { cleanup, data: "a" });
  inC(wait, waiting.set_fd, 1, 777, 0);
  wait.setFd("cleared", 6, { cleanup });
  wait.setFd("last", 7, { cleanup });
  wait.clearFd("cleared");
  wait.close();
  assert.deepEqual(seen, [
    [{ key: "last", fd: 7, data: undefined }, false],
    [{ key: "first", fd: 5, data: "a" }, true],
  ]);
});

test("a job's own context closes when the job ends, seen or unseen", () => {
  const before = stats().waitContexts;
  invoke(waiting.set_fd, 1, 888, 0);
  assert.equal(invoke(waiting.last_cleaned_fd), 888);
  const job = paused(waiting.change_fds);
  const { wait } = job;
  job.cancel();
  assert.deepEqual([wait.closed, invoke(waiting.last_cleaned_fd)], [true, 11]);
  assert(finish(bodies.args_are_null).wait.closed);
  assert.equal(stats().waitContexts, before);
});

test("a cleanup routine that throws fails its close or its job, and the rest still run", async () => {
  const cause = new Error("stuck");
  let others = 0;
  const fill = (wait) => {
    wait.setFd(1, 1, { cleanup: () => others++ });
    wait.setFd(2, 2, { cleanup: () => throwError(cause) });
  };
  const wait = new WaitContext();
  fill(wait);
  assert.throws(() => wait.close(), { code: "CLEANUP_FAILED", cause });
  const job = new Job(function* () {});
  fill(job.wait);
  await assert.rejects(job.run(), { code: "CLEANUP_FAILED", cause });
  assert.equal(others, 2);
});

test("a context that native code frees is cleaned up on the event loop", async () => {
  for (const fromThread of [0, 1]) {
    const wait = new WaitContext();
    let isClean = false;
    wait.setFd(1, 1, { cleanup: () => isClean = true });
    inC(wait, waiting.free_own_context, fromThread);
    await eventually(() => isClean && wait.closed);
  }
});

test("the callback can be set, read and removed, from either side", () => {
  using wait = new WaitContext();
  assert.deepEqual([wait.callback, inC(wait, waiting.keep_callback)], [undefined, 0]);
  const callback = wait.callback = () => {};
  assert.deepEqual([wait.callback, inC(wait, waiting.keep_callback)], [callback, 1]);
  inC(wait, waiting.set_native_callback);
  const before = invoke(waiting.count_native_callbacks);
  wait.callback();
  assert.equal(invoke(waiting.count_native_callbacks), before + 1);
  wait.callback = undefined;
  assert.equal(inC(wait, waiting.keep_callback), 0);
});

test("the callback runs once for each firing, from a fiber or a thread, in its setter's context", async () => {
  const storage = new AsyncLocalStorage();
  using wait = new WaitContext();
  const stores = [];
  storage.run("setter", () => wait.callback = () => stores.push(storage.getStore()));
  inC(wait, waiting.keep_callback);
  storage.run("firer", () => [0, 1, 1].forEach((from) => invoke(waiting.fire_kept_callback, from)));
  await eventually(() => assert.deepEqual(stores, ["setter", "setter", "setter"]));
});

test("the callback alone can drive a job", async () => {
  using wait = new WaitContext();
  const job = new Job(bodies.offload_times, { wait, args: ints(50) });
  await new Promise((resolve) => {
    wait.callback = () => (job.resume(), job.state === "finished" && resolve());
    job.resume();
  });
  assert.equal(job.result, 50);
});

test("a callback that throws fails its context's job alone", async () => {
  const cause = new Error("confused");
  for (const callback of [() => throwError(cause), () => Promise.reject(cause)]) {
    using wait = new WaitContext();
    wait.callback = callback;
    const other = run(() => until(sleep(20, "fine")));
    const failure = { code: "CALLBACK_FAILED", cause };
    await assert.rejects(run(bodies.offload_times, { wait, args: ints(1e9) }), failure);
    assert.equal(await other, "fine");
  }
});

test("with no job to fail, a callback's error comes from the context's next call", async () => {
  const wait = new WaitContext();
  let hasRun = false;
  wait.callback = () => (hasRun = true, throwError("nobody heard"));
  wait.notify();
  await eventually(() => hasRun);
  assert.throws(() => wait.close(), { code: "CALLBACK_FAILED", message: /nobody heard/ });
});
