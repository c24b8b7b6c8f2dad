// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { platform } from "../../ffi/runtime.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen, tailCall } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { afterCollection, eventually, sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import {
  APPLY,
  captureErrors,
  DENOS_FFI,
  gate,
  libraryPath,
  open,
  ordinary,
  step,
  suspending,
} from "./support.ts";

const SCENARIOS = new URL("scenarios/closing.ts", import.meta.url);
/** A copy of the library that nothing else has open. */
const path = compileLibrary("tests/dlopen/fixtures/library.c", "-DCLOSING");
const isLoaded = () => loader.is_loaded(path) === 1;
/** musl keeps every library. */
const assertUnloaded = () => assert.equal(isLoaded(), platform().endsWith("-musl"));
const loader = dlopen(libraryPath, { is_loaded: { parameters: ["cstring"], result: "i32" } })
  .symbols;

test("a library with no call under way is unloaded at once", async () => {
  const libraries = [{}, { suspending: true }, { nonblocking: true }].map((flags) =>
    open(flags, path)
  );
  assert(isLoaded());
  for (const library of [...libraries, ...libraries]) library.close();
  assertUnloaded();
  for (const { symbols } of libraries) {
    await assert.rejects(async () => await symbols.count_entries(), { code: "CLOSED" });
  }
});

test("a library that is closed during a pause is unloaded when the call ends", async () => {
  const library = dlopen(path, {
    apply: { ...APPLY, suspending: true },
    count_entries: { parameters: [], result: "i32" },
  });
  using paused = gate();
  const call = library.symbols.apply(paused.pointer, 1);
  library.close();
  await assert.rejects(library.symbols.apply(paused.pointer, 1), { code: "CLOSED" });
  assert(isLoaded());
  paused.waiting[0].resolve(library.symbols.count_entries());
  assert.equal(await call, 1);
  assertUnloaded();
});

test("a library outlasts a nonblocking call too", async () => {
  const library = open({ nonblocking: true }, path);
  using closing = step(() => (library.close(), sleep(5, 7)));
  assert.equal(await library.symbols.apply(closing.pointer, 1), 7);
  assertUnloaded();
});

test("a callback that is closed during a pause works until the call ends, and is then freed", async () => {
  let watched;
  const start = () => {
    using stored = step((n) => sleep(1, n + 1));
    watched = new WeakRef(stored.callback);
    ordinary.store(stored.pointer);
    return suspending.fire_stored(1);
  };
  const call = start();
  using _wouldTakeItsPlace = step(() => 100);
  assert.equal(await call, 4);
  await afterCollection(() => watched.deref() === undefined);
});

test("a closed callback also outlasts a later call that is paused in it", async () => {
  using holding = gate();
  const closed = gate();
  ordinary.store(closed.pointer);
  const earlier = suspending.apply(holding.pointer, 0);
  closed.close();
  const later = suspending.fire_stored(0);
  holding.waiting[0].resolve(0);
  await earlier;
  closed.waiting[0].resolve(1);
  await eventually(() => closed.waiting.length === 2);
  closed.waiting[1].resolve(2);
  assert.equal(await later, 3);
});

test("a later call does not hold up what was closed before it", async () => {
  using paused = gate();
  const library = open({ suspending: true }, path);
  const earlier = library.symbols.apply(paused.pointer, 1);
  library.close();
  const later = suspending.apply(paused.pointer, 2);
  paused.waiting[0].resolve(0);
  await earlier;
  assertUnloaded();
  paused.waiting[1].resolve(0);
  await later;
});

test("a handler may close its own callback and library in an ordinary call", () => {
  const library = open({}, path);
  const once = step(() => (once.close(), library.close(), 2));
  assert.equal(library.symbols.sum(once.pointer, 3, null), 6);
  assertUnloaded();
});

test(
  "so may another FFI's callback, on either way that the call takes",
  DENOS_FFI,
  () => passScenario(SCENARIOS, "foreign callback"),
);

test("a library outlasts a later call that has made a tail call into it", async () => {
  using paused = gate();
  const library = open({}, path);
  const earlier = suspending.apply(paused.pointer, 1);
  library.close();
  using entering = step(() => tailCall(library.symbols.apply, paused.pointer, 2));
  const later = suspending.apply(entering.pointer, 0);
  paused.waiting[0].resolve(0);
  await earlier;
  assert(isLoaded());
  paused.waiting[1].resolve(7);
  assert.equal(await later, 7);
  assertUnloaded();
});

test("any number of callbacks that fired after their closing are freed", async () => {
  using paused = gate();
  const long = suspending.apply(paused.pointer, 0);
  let watched;
  const addTwice = () => {
    using closed = step((n) => Promise.resolve(n + 1));
    watched = new WeakRef(closed.callback);
    return suspending.sum(closed.pointer, 2, null);
  };
  for (let i = 0; i < 30_000; i++) assert.equal(await addTwice(), 3);
  paused.waiting[0].resolve(7);
  assert.equal(await long, 7);
  await afterCollection(() => watched.deref() === undefined);
});

test("close({ now: true }) lets go of the handler while older calls run", async () => {
  using paused = gate();
  const long = suspending.apply(paused.pointer, 0);
  const useOnce = () => {
    const callback = step((n) => n);
    callback.close({ now: true });
    return new WeakRef(callback.callback);
  };
  const watched = Array.from({ length: 1000 }, useOnce);
  await afterCollection(() => watched.filter((it) => it.deref()).length < 5);
  paused.waiting[0].resolve(0);
  await long;
});

test("if C fires such a callback after all, it gets onError and a line is printed", async () => {
  using printed = captureErrors();
  const forgotten = step(() => 5, { onError: -3 });
  ordinary.store(forgotten.pointer);
  forgotten.close({ now: true });
  using _wouldTakeItsPlace = step(() => 100);
  assert.deepEqual([ordinary.fire_stored(0), await suspending.fire_stored(0)], [-6, -6]);
  assert.match(printed.errors[0], /C fired an AsyncCallback after close\(\{ now: true \}\)/);
});
