// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { loadJobs, run } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { callSignal, dlopen, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep } from "../support/resources.ts";
import { APPLY, open, ordinary, step, suspending } from "./support.ts";

const extensionPath = compileLibrary("tests/dlopen/fixtures/extension.c");
const { body } = loadJobs(extensionPath, ["body"]);
const { apply_blocked } = dlopen(extensionPath, { apply_blocked: { ...APPLY, suspending: true } })
  .symbols;

/** A callback that keeps the signal of each firing, and answers with what `answer` gives. */
function signalled(answer) {
  const signals = [];
  return Object.assign(step(() => (signals.push(callSignal()), answer())), { signals });
}

const runBody = ({ pointer }, signal) =>
  run(body, { args: BigUint64Array.of(UnsafePointer.value(pointer)), signal });

test("every handler has a signal, which stays quiet while C waits", async () => {
  using callback = signalled(() => 1);
  ordinary.apply(callback.pointer, 0);
  await suspending.apply(callback.pointer, 0);
  await apply_blocked(callback.pointer, 0);
  await open({ nonblocking: true }).symbols.run_thread(callback.pointer, 1);
  await runBody(callback);
  for (const signal of callback.signals) {
    assert(signal instanceof AbortSignal);
    signal.throwIfAborted();
  }
  assert.deepEqual([callback.signals.length, callSignal()], [5, undefined]);
});

test("it is aborted when a promise cannot be waited for, and the call's own is not", async () => {
  using callback = signalled(() => sleep(1, 1));
  const { signal } = new AbortController();
  assert.throws(() => ordinary.apply(callback.pointer, 0), { code: "PAUSE_BLOCKED" });
  for (const apply of [apply_blocked, apply_blocked.with({ signal })]) {
    await assert.rejects(apply(callback.pointer, 0), { code: "PAUSE_BLOCKED" });
  }
  const reasons = callback.signals.map(({ reason }) => reason.code);
  assert.deepEqual([reasons, signal.aborted], [Array(3).fill("PAUSE_BLOCKED"), false]);
});

test("a cleanup handler that follows a refused one has a fresh signal", () => {
  using refused = signalled(() => sleep(1, 1));
  let isAborted;
  using release = step(() => +(isAborted = callSignal().aborted), { cleanup: true });
  assert.throws(() => ordinary.sum(refused.pointer, 1, release.pointer));
  assert.deepEqual([refused.signals[0].aborted, isAborted], [true, false]);
});

test("when a job that fired it is cancelled, it says so at once, and to listeners", async () => {
  using stuck = signalled(() => new Promise(() => {}));
  const controller = new AbortController();
  const jobs = [1, 2, 3].map(() => runBody(stuck, controller.signal));
  await eventually(() => stuck.signals.length === 3);
  const [read, thrown, heard] = stuck.signals;
  let hasHeard = false;
  heard.addEventListener("abort", () => hasHeard = true);
  controller.abort();
  await Promise.allSettled(jobs);
  assert(read.aborted);
  assert.throws(() => thrown.throwIfAborted(), { code: "CANCELLED" });
  await eventually(() => hasHeard);
});
