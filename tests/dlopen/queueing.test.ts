// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { cleanupThread, initThread, stats } from "../../mod.ts";
import { CallLock, dlopen } from "../../src/dlopen/mod.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { afterCollection, eventually, sleep } from "../support/resources.ts";
import { APPLY, gate, libraryPath, step, suspending } from "./support.ts";

/** Checks that calls run one at a time in order, and that one can be aborted as it waits. */
async function assertQueues(apply, whileQueued = () => {}) {
  using paused = gate();
  const controller = new AbortController();
  const calls = [1, 2, 3, 4].map((n) =>
    apply.with({ signal: n === 2 ? controller.signal : undefined })(paused.pointer, n)
  );
  whileQueued();
  controller.abort();
  await assert.rejects(calls[1], { name: "AbortError" });
  for (const [index, n] of [1, 3, 4].entries()) {
    await eventually(() => paused.waiting.length > index);
    assert.deepEqual(paused.waiting.slice(index).map(({ value }) => value), [n]);
    paused.waiting[index].resolve(-n);
    assert.equal(await calls[n - 1], -n);
  }
}

test("a lock runs its calls one at a time, in order", async () => {
  const lock = new CallLock();
  await assertQueues(suspending.apply.with({ lock }), () => assert.equal(stats().paused, 1));
  assert.equal(lock.locked, false);
});

test("so does a library's lock, for all of its functions", async () => {
  const lock = new CallLock();
  const declared = { ...APPLY, name: "apply", suspending: true };
  using library = dlopen(libraryPath, { one: declared, other: declared }, { lock });
  const { one, other } = library.symbols;
  await assertQueues(one, () => assert(lock.locked));

  using paused = gate();
  const calls = [one, other, other.with({ lock: new CallLock() }), other.with({ lock: null })]
    .map((apply, n) => apply(paused.pointer, n));
  assert.deepEqual(paused.waiting.map(({ value }) => value), [0, 2, 3]);
  paused.waiting.splice(0).forEach(({ resolve }) => resolve(0));
  await eventually(() => paused.waiting.length === 1);
  paused.waiting[0].resolve(0);
  await Promise.all(calls);
});

test("so does a full pool", async () => {
  initThread({ maxSize: 1 });
  await assertQueues(suspending.apply, () => assert.equal(stats().queued, 3));
  assert.equal(stats().queued, 0);
  cleanupThread();
});

test("a failed call releases its lock", async () => {
  const apply = suspending.apply.with({ lock: new CallLock() });
  using picky = step((n) => sleep(1).then(() => n || throwError("zero")));
  const outcomes = await Promise.allSettled([0, 1].map((n) => apply(picky.pointer, n)));
  assert.deepEqual(outcomes.map(({ status }) => status), ["rejected", "fulfilled"]);
});

test("a long queue of calls that never pause drains", async () => {
  const lock = new CallLock();
  const apply = suspending.apply.with({ lock });
  using same = step((n) => n);
  const values = Array.from({ length: 20_000 }, (_, index) => index);
  const hold = await lock.acquire();
  const calls = values.map((n) => apply(same.pointer, n));
  hold[Symbol.dispose]();
  assert.deepEqual(await Promise.all(calls), values);
});

test("acquire holds the lock until its own hold is disposed", async () => {
  const lock = new CallLock();
  const first = await lock.acquire();
  await assert.rejects(lock.acquire({ signal: AbortSignal.abort() }), { name: "AbortError" });
  const waiting = lock.acquire();
  first[Symbol.dispose]();
  const second = await waiting;
  first[Symbol.dispose]();
  assert(lock.locked);
  second[Symbol.dispose]();
  assert(!lock.locked);
});

test("a call that is aborted in a queue is kept by nothing", async () => {
  const lock = new CallLock();
  using _hold = await lock.acquire();
  const first = new AbortController();
  const ahead = lock.acquire({ signal: first.signal });
  const giveUp = async () => {
    const [controller, bytes] = [new AbortController(), new Uint8Array(256)];
    const call = suspending.copy_seen.with({ lock, signal: controller.signal })(bytes);
    controller.abort();
    await assert.rejects(call, { name: "AbortError" });
    return [new WeakRef(controller.signal), new WeakRef(bytes)];
  };
  const watched = [];
  for (let i = 0; i < 100; i++) watched.push(...await giveUp());
  await afterCollection(() => watched.filter((it) => it.deref()).length < 5);
  first.abort();
  await assert.rejects(ahead, { name: "AbortError" });
});

test("one signal ends any number of calls that wait for one lock", async () => {
  const [lock, controller] = [new CallLock(), new AbortController()];
  const hold = await lock.acquire();
  // The lock is released before any waiter's abort listener has run.
  controller.signal.addEventListener("abort", () => hold[Symbol.dispose]());
  const count = suspending.count_entries.with({ lock, signal: controller.signal });
  const calls = Array.from({ length: 50_000 }, () => count().catch((error) => error));
  controller.abort("stop");
  assert.deepEqual([new Set(await Promise.all(calls)), lock.locked], [new Set(["stop"]), false]);
});
