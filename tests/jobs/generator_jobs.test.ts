// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import {
  blockPause,
  call,
  currentJob,
  Job,
  JobStatus,
  pause,
  run,
  setOutput,
  stats,
  unblockPause,
  until,
  WaitContext,
} from "../../mod.ts";
import { bodies, finish, ints, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";

test("a generator gets its own arguments, and returns any value", () => {
  const args = Uint8Array.of(1, 2);
  const job = paused(function* (copy) {
    yield* pause();
    setOutput(copy);
    return { size: copy.buffer.byteLength };
  }, { args });
  args.fill(9);
  assert.equal(job.resume(), JobStatus.Finished);
  assert.deepEqual([job.result, [...job.output]], [{ size: 2 }, [1, 2]]);
});

test("until gives a promise's value or throws its reason, however often it is resumed", async () => {
  const job = paused(function* () {
    const value = yield* until(sleep(10, "late"));
    try {
      yield* until(Promise.reject("refused"));
    } catch (reason) {
      return [value, reason];
    }
  });
  assert.equal(job.resume(), JobStatus.Paused);
  assert.deepEqual(await job.run(), ["late", "refused"]);
});

test("call runs a native body on the job's context, and passes on its output", async () => {
  using wait = new WaitContext();
  const job = new Job(function* () {
    yield* call(waiting.set_fd, { args: ints(1, 1000, 0) });
    assert.equal(wait.getFd(1).fd, 1000);
    wait.clearFd(1);
    yield* call(bodies.echo, { args: Uint8Array.of(5) });
    return yield* call(bodies.offload_times, { args: ints(3) });
  }, { wait });
  assert.equal(await job.run(), 3);
  assert.deepEqual([...job.output], [5]);
});

test("a native failure is thrown into the generator that called it", async () => {
  const code = await run(function* () {
    try {
      yield* call(bodies.fail);
    } catch (error) {
      return error.code;
    }
  });
  assert.equal(code, "BODY_FAILED");
});

test("pause blocks nest, reach native calls, refuse promises, and end with the job", () => {
  const job = paused(function* () {
    unblockPause();
    blockPause();
    blockPause();
    assert.equal(yield* pause(), true);
    unblockPause();
    assert.equal(yield* call(bodies.offload_times, { args: ints(2) }), 2);
    assert.throws(() => until(Promise.reject("unseen")).next(), { code: "PAUSE_BLOCKED" });
    unblockPause();
    yield* pause();
    blockPause();
  });
  assert.equal(job.resume(), JobStatus.Finished, job.error);
  paused(pause).cancel();
});

test("outside a job, pausing and blocking do nothing", () => {
  blockPause();
  assert.deepEqual(pause().next(), { done: true, value: true });
  paused(pause).cancel();
  unblockPause();
  assert.throws(() => until(1).next(), { code: "NOT_IN_JOB" });
  assert.throws(() => call(bodies.echo).next(), { code: "NOT_IN_JOB" });
  assert.throws(() => setOutput(ints()), { code: "NOT_IN_JOB" });
});

test("a generator may drive other jobs, and is current again afterwards", async () => {
  const outer = new Job(function* () {
    const inner = paused(function* () {
      yield* pause();
      return currentJob();
    });
    assert.equal(stats().paused, 1);
    inner.resume();
    assert.equal(inner.result, inner);
    assert.equal(finish(bodies.args_are_null).result, 1);
    yield* pause();
    return currentJob();
  });
  assert.equal(await outer.run(), outer);
  assert.equal(currentJob(), undefined);
});

test("a generator that throws fails that job alone, with the cause", async () => {
  const cause = new Error("broken");
  const [failed, other] = await Promise.allSettled([
    run(function* () {
      yield* pause();
      throw cause;
    }),
    run(() => until(sleep(5, "fine"))),
  ]);
  assert.deepEqual([failed.reason.code, failed.reason.cause], ["BODY_FAILED", cause]);
  assert.equal(other.value, "fine");
});

test("a body of the wrong shape gets advice", async () => {
  await assert.rejects(
    run(function* () {
      yield pause();
    }),
    /yield\* pause\(\)/,
  );
  await assert.rejects(run(() => Promise.reject(new Error("async"))), /function\*/);
  await assert.rejects(run(async function* () {}), /AsyncGenerator/);
  assert.equal(stats().paused, 0);
});
