// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { blockPause, loadJobs, run, stats, unblockPause, until } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { callSignal, dlopen, UnsafePointer } from "../../src/dlopen/mod.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep } from "../support/resources.ts";
import {
  APPLY,
  captureErrors,
  DENOS_FFI,
  gate,
  libraryPath,
  ordinary,
  seenByC,
  STEP,
  step,
  suspending,
  transfer,
} from "./support.ts";

const extensionPath = compileLibrary("tests/dlopen/fixtures/extension.c");
const bodies = loadJobs(extensionPath, ["body", "blocked_body"]);
const extension = dlopen(extensionPath, {
  apply_blocked: { ...APPLY, suspending: true },
  offload_then_apply: { ...APPLY, suspending: true },
  pause_then_apply: { parameters: ["function", "buffer"], result: "void", suspending: true },
  write_after_pause: { parameters: ["buffer", "buffer"], result: "void", suspending: true },
}).symbols;
const argsFor = ({ pointer }) => BigUint64Array.of(UnsafePointer.value(pointer));
const BLOCKED = { code: "PAUSE_BLOCKED", message: /unblock/ };

test("in an ordinary call, a plain handler works and keeps errno", () => {
  using clobbering = step((n) => (assert.throws(() => statSync("/absent/file")), n + 1));
  assert.equal(ordinary.with_errno(clobbering.pointer, 1000), 1001);
});

test("in an ordinary call, a promise gives C onError and the caller the fix", () => {
  let runs = 0;
  using waiting = step((n) => (runs++, n === 0 ? 5 : Promise.reject(new Error("dropped"))));
  using release = step(() => 9, { cleanup: true });
  const expected = { code: "PAUSE_BLOCKED", message: /suspending: true/ };
  assert.throws(() => ordinary.sum(waiting.pointer, 3, release.pointer), expected);
  assert.deepEqual([seenByC(), runs], [[5, -1, -1, 9], 2]);
  assert.equal(ordinary.apply(waiting.pointer, 0), 5);
});

test("nested ordinary calls fail separately, also under a Deno.UnsafeCallback", () => {
  using failing = step(() => throwError("inner"));
  const nest = (n) => (assert.throws(() => ordinary.apply(failing.pointer, 0), /inner/), n + 1);
  for (
    const outer of [step(nest), ...DENOS_FFI.skip ? [] : [new Deno.UnsafeCallback(STEP, nest)]]
  ) {
    assert.equal(ordinary.sum(outer.pointer, 3, null), 6);
    outer.close();
  }
});

test("ordinary calls that nest without end throw a RangeError, and the next one works", () => {
  using endless = step((n) => ordinary.apply(endless.pointer, n));
  assert.throws(() => ordinary.apply(endless.pointer, 0), RangeError);
  assert.equal(callSignal(), undefined);
  using next = step((n) => n + 1);
  assert.equal(ordinary.apply(next.pointer, 1), 2);
});

test("ordinary and suspending calls nest in each other", async () => {
  using slow = step((n) => sleep(1, n + 1));
  let innermost;
  using starting = step((n) => (innermost = suspending.apply(slow.pointer, n), n + 10));
  using outer = step((n) => ordinary.apply(starting.pointer, n));
  assert.deepEqual([await suspending.apply(outer.pointer, 1), await innermost], [11, 2]);
});

test("in a call of Deno's own, a failure is printed", DENOS_FFI, () => {
  using printed = captureErrors();
  const library = Deno.dlopen(libraryPath, { apply: APPLY });
  using mixed = step((n) => n === 0 ? sleep(1, 0) : n);
  assert.deepEqual([7, 0].map((n) => library.symbols.apply(mixed.pointer, n)), [7, -1]);
  assert.deepEqual(printed.errors.map((error) => error.code), ["PAUSE_BLOCKED"]);
  library.close();
});

test("when C has blocked pausing, a plain handler works and a promise fails the call", async () => {
  using mixed = step((n) => n === 0 ? sleep(1, 0) : n);
  assert.equal(await extension.apply_blocked(mixed.pointer, 7), 7);
  await assert.rejects(extension.apply_blocked(mixed.pointer, 0), BLOCKED);
});

test("so too when the job that makes the call has blocked it", async () => {
  using mixed = step((n) => n === 0 ? 5 : sleep(1, 0));
  const calls = await run(function* () {
    blockPause();
    const calls = [suspending.apply(mixed.pointer, 0), suspending.sum(mixed.pointer, 2, null)];
    unblockPause();
    yield* until(Promise.allSettled(calls));
    return calls;
  });
  assert.equal(await calls[0], 5);
  await assert.rejects(calls[1], BLOCKED);
  assert.deepEqual(seenByC(), [5, -1]);
});

test("a suspending function may pause by itself", async () => {
  using double = step((n) => sleep(1, 2 * n));
  const calls = [1, 2].map((n) => extension.offload_then_apply(double.pointer, n));
  assert.deepEqual([await Promise.all(calls), stats().waitContexts], [[4, 6], 0]);
});

test("a job from loadJobs pauses for the handler, and can be cancelled meanwhile", async () => {
  using paused = gate();
  const controller = new AbortController();
  const args = argsFor(paused);
  const [kept, cancelled] = [{}, controller].map(({ signal }) =>
    run(bodies.body, { args, signal })
  );
  await eventually(() => paused.waiting.length === 2);
  controller.abort();
  await assert.rejects(cancelled, { name: "AbortError" });
  for (const { value, resolve } of paused.waiting) resolve(value + 1);
  assert.equal(await kept, 21);
});

test("such a job gets onError if it has blocked pausing", async () => {
  using printed = captureErrors();
  using unreachable = step(() => 5);
  assert.equal(await run(bodies.blocked_body, { args: argsFor(unreachable) }), -1);
  await eventually(() => printed.errors.length === 1);
  assert.match(printed.errors[0].message, /fermata_unblock_pause/);
});

test("a call that paused by itself earlier leaves the pool when its buffer is transferred", async () => {
  const buffer = new ArrayBuffer(8);
  using thief = step(() => transfer(buffer));
  await assert.rejects(extension.pause_then_apply(thief.pointer, buffer), {
    code: "BUFFER_DETACHED",
  });
  assert.equal(stats().paused, 0);
});

// Last, because the job keeps its place in the pool.
test("a function that paused by itself does not go on with a transferred buffer", async () => {
  const [buffer, writes] = [new ArrayBuffer(8), new Int32Array(1)];
  const call = extension.write_after_pause(buffer, writes);
  transfer(buffer);
  await assert.rejects(call, { code: "BUFFER_DETACHED" });
  for (let i = 0; i < 2; i++) await sleep(5).then(() => gc());
  assert.equal(writes[0], 0);
});
