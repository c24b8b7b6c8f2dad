// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { stats } from "../../mod.ts";
import { AsyncCallback, dlopen, UnsafeFnPointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { seeded } from "../support/random.ts";
import { holdings, sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { APPLY, gate, libraryPath, ordinary, STEP, step, suspending } from "./support.ts";

test("C waits for an async handler while timers run", async () => {
  using slow = step((n) => sleep(2, n + 1));
  assert.equal(await suspending.sum(slow.pointer, 4, null), 10);
});

test("plain handlers have all run when the call returns its promise", async () => {
  const seen = [];
  using plain = step((n) => seen.push(n));
  const call = suspending.sum(plain.pointer, 3, null);
  assert.deepEqual([seen, stats().paused], [[0, 1, 2], 0]);
  assert.equal(await call, 6);
});

test("a handler may return any thenable, and a void one anything", async () => {
  using thenable = step((n) => ({ then: (resolve) => resolve(n * 2) }));
  assert.equal(await suspending.apply(thenable.pointer, 4), 8);

  const definition = { parameters: [], result: "void" };
  let hasRun = false;
  using nothing = new AsyncCallback(definition, () => sleep(2).then(() => hasRun = true));
  const fire = new UnsafeFnPointer(nothing.pointer, { ...definition, suspending: true });
  assert.deepEqual([await fire.call(), hasRun], [undefined, true]);
});

test("a stored pointer can be fired by later calls", async () => {
  using stored = step((n) => sleep(1, n + 1));
  ordinary.store(stored.pointer);
  assert.deepEqual(await Promise.all([1, 2].map((n) => suspending.fire_stored(n))), [4, 6]);
});

test("a handler may make suspending calls, even through itself", async () => {
  using factorial = step(async (n) =>
    n < 2 ? 1 : n * await suspending.apply(factorial.pointer, n - 1)
  );
  assert.equal(await suspending.apply(factorial.pointer, 10), 3628800);
});

test("such calls may nest deeper than JavaScript's stack", async () => {
  using countDown = step((n) => n === 0 ? 7 : suspending.apply(countDown.pointer, n - 1));
  assert.equal(await suspending.apply(countDown.pointer, 5000), 7);
});

test("10,000 calls paused on one callback each keep their arguments, result and errno", async () => {
  const before = holdings();
  using shared = gate();
  const withErrno = suspending.with_errno.with({ errno: true });
  const values = Array.from({ length: 10_000 }, (_, index) => index + 1);
  const calls = values.map((value) => withErrno(shared.pointer, value));
  assert.equal(stats().paused, values.length);
  for (const { value, resolve } of seeded(1).shuffled(shared.waiting)) resolve(-value);
  assert.deepEqual(await Promise.all(calls), values.map((errno) => ({ result: -errno, errno })));
  assert.deepEqual(holdings(), before);
});

test("errno starts at 0, through libffi too", async () => {
  using libc = dlopen(LIBC, {
    strtod: { parameters: ["buffer", "pointer"], result: "f64", suspending: true },
  });
  const parse = (text) =>
    libc.symbols.strtod.with({ errno: true })(new TextEncoder().encode(text), null);
  assert.deepEqual(await parse("1e999\0"), { result: Infinity, errno: 34 });
  assert.deepEqual(await parse("1.5\0"), { result: 1.5, errno: 0 });
});

test("errno may be negative", async () => {
  const withErrno = suspending.with_errno.with({ errno: true });
  for (const handler of [(n) => n, (n) => sleep(1, n)]) {
    using same = step(handler);
    for (const errno of [-1, -2, -3]) {
      assert.deepEqual(await withErrno(same.pointer, errno), { result: errno, errno });
    }
  }
});

test("a stack allocator may make calls of its own, as a call starts and as it ends", () =>
  passScenario(new URL("scenarios/allocators.ts", import.meta.url), "from C"));

test("the stack has 8 MiB, unless the declaration or the call asks for more", async () => {
  using bottom = step(() => sleep(1, 7));
  using library = dlopen(libraryPath, {
    descend: { ...APPLY, suspending: true, stackSize: 16 << 20 },
  });
  assert.equal(await suspending.descend(bottom.pointer, 7500), 7);
  assert.equal(await library.symbols.descend(bottom.pointer, 15_000), 7);
  assert.equal(await suspending.descend.with({ stackSize: 32 << 20 })(bottom.pointer, 30_000), 7);
});

test("handlers that are always ready do not starve timers", async () => {
  let hasFired = false;
  setTimeout(() => hasFired = true, 5);
  const stop = new Error("stop");
  using ready = step((n) => hasFired ? Promise.reject(stop) : Promise.resolve(n));
  const spin = async () => {
    while (true) await suspending.sum(ready.pointer, 1000, null);
  };
  await assert.rejects(spin, stop);
});

test("names, optional symbols, statics and nonblocking calls are as in Deno", async () => {
  using library = dlopen(pathToFileURL(libraryPath), {
    renamed: { ...APPLY, name: "apply", suspending: true },
    absent: { ...APPLY, suspending: true, optional: true },
    alsoAbsent: { ...APPLY, optional: true },
    unflagged: { ...APPLY, name: "apply", suspending: false },
    apply: { ...APPLY, nonblocking: true },
    answer: { type: "i32" },
  });
  const { renamed, absent, alsoAbsent, unflagged, apply, answer } = library.symbols;
  using next = step((n) => n + 1);
  assert.deepEqual([absent, alsoAbsent, answer, unflagged(next.pointer, 1)], [null, null, 42, 2]);
  assert.deepEqual([await renamed(next.pointer, 2), await apply(next.pointer, 3)], [3, 4]);
  assert.throws(() => dlopen(libraryPath, { absent: { ...APPLY, suspending: true } }), /absent/);
});

test("a bare function pointer may be suspending, ordinary or nonblocking", async () => {
  using library = dlopen(libraryPath, { apply: { type: "pointer" } });
  const bind = (flags) => new UnsafeFnPointer(library.symbols.apply, { ...APPLY, ...flags });
  using slow = step((n) => sleep(1, n + 1));
  assert.equal(await bind({ suspending: true }).call(slow.pointer, 1), 2);
  assert.equal(await bind({ nonblocking: true }).call(slow.pointer, 2), 3);
  assert.throws(() => bind({}).call(slow.pointer, 3), { code: "PAUSE_BLOCKED" });
});

test("more callbacks than there are thunks all work", async () => {
  const callbacks = Array.from({ length: 1500 }, (_, i) => new AsyncCallback(STEP, (n) => n + i));
  for (const [i, { pointer }] of callbacks.entries()) {
    assert.equal(await suspending.apply(pointer, -5), i - 5);
  }
  callbacks.forEach((callback) => callback.close());
});

for (const how of ["passed", "stored"]) {
  test(`the handler of a ${how} callback may deoptimise the hot loop that called C`, () =>
    passScenario(new URL("scenarios/hot.ts", import.meta.url), how));
}

test("a process's first calls may overflow the stack, and a library still closes afterwards", () =>
  passScenario(new URL("scenarios/hot.ts", import.meta.url), "overflow"));
