// The main entry, with jobs in TypeScript.

import assert from "node:assert/strict";
import {
  blockPause,
  type Bytes,
  cleanupThread,
  currentJob,
  EngineStatus,
  type FdKey,
  type FdOptions,
  FermataError,
  type FermataErrorCode,
  type GeneratorBody,
  initThread,
  isCapable,
  Job,
  type JobOptions,
  type JobState,
  JobStatus,
  pause,
  type Pausing,
  type PoolOptions,
  run,
  type RunOptions,
  setOutput,
  setStackAllocator,
  type StackAllocator,
  stackAllocator,
  type Stats,
  stats,
  type TlsErrorCode,
  unblockPause,
  until,
  WaitContext,
  type WaitFd,
  WakeFd,
} from "@fermata/async";

assert(isCapable());
const allocator: StackAllocator = { alloc: (size) => new Uint8Array(size), free() {} };
setStackAllocator(allocator);
assert.equal(stackAllocator(), allocator);

function* double(n: number): Pausing<number> {
  blockPause();
  yield* pause();
  unblockPause();
  assert(yield* pause());
  return 2 * n;
}
const body: GeneratorBody<number> = function* (args) {
  assert.equal(currentJob()?.state, "running");
  setOutput(args);
  return yield* double(args[0]);
};
const args: Bytes = Uint8Array.of(21);

// By hand, in a pool of one.
const pool: PoolOptions = { maxSize: 1, initSize: 0, stackSize: 1 << 17 };
initThread(pool);
const [first, second] = [new Job(body, { args }), new Job(body, { args })];
assert.deepEqual([first.resume(), second.resume()], [JobStatus.Paused, JobStatus.NoJobs]);
const busy: Stats = stats();
assert.deepEqual([busy.paused, busy.queued, busy.abandoned], [1, 0, 0]);
assert.equal(first.resume(), JobStatus.Finished);
const state: JobState = first.state;
assert.deepEqual([state, first.result, first.output], ["finished", 42, Uint8Array.of(21)]);
assert.equal(await second.run(), 42);
cleanupThread();

// Failure and cancellation.
const failing = new Job(function* () {
  yield* until(Promise.reject("no signal"));
});
await assert.rejects(failing.run(), FermataError);
const code: FermataErrorCode | undefined = failing.error?.code;
assert.deepEqual([code, failing.error?.cause], ["BODY_FAILED", "no signal"]);
const throwing = new Job(() => double(JSON.parse("{")));
assert.equal(throwing.resume(), JobStatus.Error);
{
  using cancelled = new Job(body, { args });
  cancelled.resume();
  cancelled.cancel();
  assert.deepEqual([cancelled.state, cancelled.error?.code], ["cancelled", "CANCELLED"]);
}
const aborted: RunOptions = { signal: AbortSignal.abort(new Error("stop")) };
await assert.rejects(run(body, aborted), /stop/);
const tlsCode: TlsErrorCode = "BAD_KEY";
assert.equal(new FermataError(tlsCode, "unreadable").name, "FermataError");

// A wait context, woken by an fd and then by a notification.
const wait = new WaitContext();
using wake = new WakeFd();
const key: FdKey = "wake";
const cleaned: FdKey[] = [];
const fdOptions: FdOptions = { data: wake, cleanup: (entry) => void cleaned.push(entry.key) };
wait.setFd(key, wake.fd, fdOptions);
const found: WaitFd | undefined = wait.getFd(key);
assert.deepEqual([found?.fd, found?.data, wait.allFds()], [wake.fd, wake, [wake.fd]]);
assert.deepEqual(wait.changedFds(), { added: [wake.fd], removed: [] });
wait.setFd(1, wake.fd);
assert(wait.clearFd(1));

const onContext: JobOptions = { wait };
const woken = run(function* () {
  assert.equal(currentJob()?.wait, wait);
  while (!wake.clear()) yield* pause();
  return "woken";
}, onContext);
wake.signal();
assert.equal(await woken, "woken");

assert.equal(wait.status, EngineStatus.Unsupported);
await new Promise<void>((resolve) => {
  wait.callback = () => resolve();
  wait.status = EngineStatus.Ok;
  wait.ready().catch(() => {});
  wait.notify();
});
wait.close();
assert.deepEqual([wait.closed, cleaned], [true, [key]]);
assert.deepEqual([JobStatus.Error, JobStatus.NoJobs, JobStatus.Paused, JobStatus.Finished], [
  0,
  1,
  2,
  3,
]);
assert.deepEqual([EngineStatus.Error, EngineStatus.Ok, EngineStatus.Again], [1, 2, 3]);
