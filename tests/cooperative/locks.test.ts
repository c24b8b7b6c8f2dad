// @ts-nocheck: tests are untyped
// Calls share a thread, so the library's locks must keep them apart some other way.

import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { sleep, staysPending } from "../support/resources.ts";
import { channel, cooperative, int, open, openCooperative, step } from "./support.ts";

const CPP = needs("g++");
const SYMBOLS = {
  hold: int("cstring", "function"),
  try_recursive: int(),
  try_timed: int("i32"),
  first_use_of_static: int("function"),
  first_use_by_once: int("function"),
  use_pooled: int("i32"),
  await_future: int(),
  keep_promise: int("i32"),
  rethrow_after_read: int("i32", "i32"),
};
const compile = (...flags) =>
  compileLibrary("tests/cooperative/fixtures/locks.cpp", "-std=c++17", ...flags);
const locks = CPP.skip ? {} : openCooperative(compile(), SYMBOLS).symbols;
const ordinary = CPP.skip ? {} : open(compile(), SYMBOLS).symbols;

const times = (count, call) => Promise.all(Array.from({ length: count }, call));
const slowStep = () => step(() => sleep(2, 0));

/** A callback that holds each call up until `open` is called. */
function gate() {
  let open;
  const opened = new Promise((resolve) => open = () => resolve(0));
  return Object.assign(step(() => opened), { open });
}

for (const kind of ["mutex", "recursive", "writer"]) {
  test(`a call that sleeps with a ${kind} lock is alone, and shuts nobody out`, CPP, async () => {
    const held = times(10, () => locks.hold(kind, null));
    assert.equal(ordinary.hold(kind, null), 1);
    assert.deepEqual(await held, Array(10).fill(1));
  });

  test(`a call that awaits a callback with a ${kind} lock is waited for`, CPP, async () => {
    using slow = slowStep();
    assert.deepEqual(await times(20, () => locks.hold(kind, slow.pointer)), Array(20).fill(1));
  });
}

test("readers share a lock, and wait for a writer that waits for them", CPP, async () => {
  using first = gate();
  using slow = slowStep();
  const readers = times(3, () => locks.hold("reader", first.pointer));
  const writer = locks.hold("writer", slow.pointer);
  assert(await staysPending(writer));
  first.open();
  assert.deepEqual([await readers, await writer], [[1, 2, 3], 1]);

  using second = gate();
  using third = gate();
  const writing = locks.hold("writer", second.pointer);
  const reading = times(3, () => locks.hold("reader", third.pointer));
  second.open();
  assert.equal(await writing, 1);
  assert(await staysPending(reading));
  third.open();
  assert.equal((await reading).length, 3);
});

test("a try for a lock that a paused call holds fails, at once or in time", CPP, async () => {
  using holder = gate();
  const held = Promise.all(["recursive", "timed"].map((it) => locks.hold(it, holder.pointer)));
  assert.equal(await locks.try_recursive(), 0);
  assert.equal(await locks.try_timed(10), 0);
  const patient = locks.try_timed(600_000);
  holder.open();
  await held;
  assert.deepEqual([await patient, await locks.try_recursive()], [1, 1]);
});

for (const name of ["first_use_of_static", "first_use_by_once"]) {
  test(`${name.replaceAll("_", " ")} runs once, whichever way it waits`, CPP, async () => {
    using slow = slowStep();
    assert.deepEqual(await times(5, () => locks[name](slow.pointer)), Array(5).fill(41));
    using fresh = openCooperative(compile("-DFRESH"), SYMBOLS);
    assert.deepEqual(await times(5, () => fresh.symbols[name](null)), Array(5).fill(41));
  });
}

test("calls wait on a condition for other calls of their thread", CPP, async () => {
  using fds = channel();
  const used = times(50, () => locks.use_pooled(fds.near));
  for (let left = 50; left > 0; left--) fds.put(await cooperative.nap(1));
  assert.deepEqual(new Set(await used), new Set([1, 2]));
});

test("calls that wait inside catch blocks keep their own exceptions", CPP, async () => {
  using first = channel();
  using second = channel();
  const calls = [first, second].map(({ near }, number) => locks.rethrow_after_read(near, number));
  first.put(0);
  assert.equal(await calls[0], 0);
  second.put(0);
  assert.equal(await calls[1], 1);
});

test("calls pause for a future", CPP, async () => {
  const values = times(10, () => locks.await_future());
  assert(await staysPending(values));
  ordinary.keep_promise(7);
  assert.deepEqual(await values, Array(10).fill(7));
});
