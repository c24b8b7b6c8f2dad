// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import { stats } from "../../mod.ts";
import { AsyncCallback, callSignal } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { sleep, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import {
  captureErrors,
  DENOS_FFI,
  gate,
  ordinary,
  seenByC,
  STEP,
  step,
  suspending,
} from "./support.ts";

const failure = new Error("failure");
const raise = (error) => {
  throw error;
};
const same = (expected) => (error) => error === expected;

for (
  const [name, fail, expected] of [
    ["throws", () => raise(failure), same(failure)],
    ["throws undefined", () => raise(undefined), same(undefined)],
    ["rejects", () => sleep(1).then(() => raise(failure)), same(failure)],
    ["returns the wrong type", () => "1", /TypeError: .*handler returns must be a 32-bit integer/],
    ["resolves to the wrong type", () => sleep(1), /TypeError: .*, not undefined/],
  ]
) {
  test(`when a handler ${name}, C gets onError from then on and the call rejects`, async () => {
    let runs = 0;
    using flaky = step((n) => (runs++, n === 1 ? fail() : 5));
    using other = step(() => runs++, { onError: -2 });
    await assert.rejects(suspending.sum(flaky.pointer, 4, other.pointer), expected);
    assert.deepEqual([seenByC(), runs, stats().paused], [[5, -1, -1, -1, -2], 2, 0]);
    assert.equal(await suspending.apply(flaky.pointer, 0), 5);
  });
}

test("a cleanup callback runs in a failed call, which keeps its first error", async () => {
  using failing = step(() => raise(failure));
  using release = step(() => sleep(1, 9), { cleanup: true });
  using badRelease = step(() => raise(new Error("second")), { cleanup: true, onError: -2 });
  await assert.rejects(suspending.sum(failing.pointer, 1, release.pointer), same(failure));
  assert.deepEqual(seenByC(), [-1, 9]);
  await assert.rejects(suspending.sum(failing.pointer, 1, badRelease.pointer), same(failure));
  assert.deepEqual(seenByC(), [-1, -2]);
});

test("onError defaults to zero", async () => {
  using failing = new AsyncCallback(STEP, () => raise(failure));
  await assert.rejects(suspending.sum(failing.pointer, 2, null), same(failure));
  assert.deepEqual(seenByC(), [0, 0]);
});

test("onError may be a struct", DENOS_FFI, () => {
  const definition = { parameters: [], result: { struct: ["i64", "i64", "i64"] } };
  const onError = BigInt64Array.of(1n, -2n, 3n);
  using failing = new AsyncCallback(definition, () => raise(failure), { onError });
  // Deno's own call does not throw, so the result can be seen.
  using _quiet = captureErrors();
  const seen = new Deno.UnsafeFnPointer(failing.pointer, definition).call();
  assert.deepEqual(new BigInt64Array(seen.buffer), onError);
});

test("one call's failure leaves the others on its callback alone", async () => {
  using shared = gate();
  const calls = [1, 2].map((n) => suspending.apply(shared.pointer, n));
  shared.waiting[0].reject(failure);
  await assert.rejects(calls[0], same(failure));
  shared.waiting[1].resolve(7);
  assert.equal(await calls[1], 7);
});

for (const late of ["resolve", "reject"]) {
  test(`an abort winds a paused call down, and a late ${late} is dropped`, async () => {
    const controller = new AbortController();
    using stuck = gate();
    using release = gate({ cleanup: true });
    const call = suspending.sum.with({ signal: controller.signal })(
      stuck.pointer,
      3,
      release.pointer,
    );
    controller.abort(failure);
    await sleep(1);
    stuck.waiting[0][late](100);
    assert(await staysPending(call));
    release.waiting[0].resolve(9);
    await assert.rejects(call, same(failure));
    assert.deepEqual([seenByC(), stuck.waiting.length], [[-1, -1, -1, 9], 1]);
  });
}

test("an abort waits for a cleanup handler that is running", async () => {
  const controller = new AbortController();
  using release = gate({ cleanup: true });
  const call = suspending.sum.with({ signal: controller.signal })(null, 0, release.pointer);
  controller.abort(failure);
  assert(await staysPending(call));
  release.waiting[0].resolve(9);
  await assert.rejects(call, same(failure));
  assert.deepEqual(seenByC(), [9]);
});

test("after an abort, cleanup runs in its caller's AsyncLocalStorage context", async () => {
  const [storage, controller, stores] = [new AsyncLocalStorage(), new AbortController(), []];
  using stuck = gate();
  using release = step(() => stores.push(storage.getStore()), { cleanup: true });
  const sum = suspending.sum.with({ signal: controller.signal });
  const calls = [1, 2].map((store) => storage.run(store, sum, stuck.pointer, 1, release.pointer));
  storage.run("aborter", () => controller.abort(failure));
  await Promise.allSettled(calls);
  assert.deepEqual(stores, [1, 2]);
});

test("a handler may abort its own call", async () => {
  for (const result of [5, new Promise(() => {})]) {
    const controller = new AbortController();
    using aborting = step(() => (controller.abort(failure), result));
    await assert.rejects(
      suspending.sum.with({ signal: controller.signal })(aborting.pointer, 2, null),
      same(failure),
    );
    assert.deepEqual(seenByC(), [-1, -1]);
  }
});

test("with a signal that is aborted already, no C runs", async () => {
  const entries = ordinary.count_entries();
  const call = suspending.apply.with({ signal: AbortSignal.abort(failure) })(null, 1);
  await assert.rejects(call, same(failure));
  assert.equal(ordinary.count_entries(), entries);
});

test("a handler sees its own call's signal, and no listener is left on it", async () => {
  const { signal } = new AbortController();
  const seen = [];
  using inner = step(() => seen.push(callSignal()));
  using outer = step(() => {
    const nested = suspending.apply(inner.pointer, 0);
    seen.push(callSignal());
    return nested;
  });
  await suspending.apply.with({ signal })(outer.pointer, 0);
  assert.deepEqual(seen.map((it) => it === signal), [false, true]);
  assert.deepEqual(getEventListeners(signal, "abort"), []);
});

test("the answer for a call that has lost its stack does not replace a later onError", () =>
  passScenario(new URL("scenarios/allocators.ts", import.meta.url), "answered"));
