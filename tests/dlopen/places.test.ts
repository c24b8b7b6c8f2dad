// @ts-nocheck: tests are untyped
// The rules of a suspending call, which are the same wherever it runs.

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import {
  blockPause,
  cleanupThread,
  initThread,
  run,
  stats,
  unblockPause,
  until,
} from "../../mod.ts";
import {
  AsyncCallback,
  CallLock,
  callSignal,
  CallThread,
  dlopen,
  tailCall,
  UnsafeFnPointer,
} from "../../src/dlopen/mod.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { needs } from "../support/packages.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import { JUMPS, openJumps } from "./jumps.ts";
import { gate, open, openPlaces, ordinary, seenByC, STEP, step, transfer } from "./support.ts";

const failure = new Error("failure");
const isFailure = (error) => error === failure;
const CXX = needs("g++");
const PLACES = {
  "a fiber": false,
  "a pooled thread": true,
  "a CallThread": new CallThread({ stackSize: 32 << 20 }),
};

for (const [place, thread] of Object.entries(PLACES)) {
  const it = (name, ...rest) => test(`on ${place}, ${name}`, ...rest);
  const lib = open({ suspending: true, thread }).symbols;
  const places = openPlaces({ thread });
  const { plain } = places;

  it("handlers may give values, promises and thenables", async () => {
    const answers = [(n) => n, (n) => sleep(1, n), (n) => ({ then: (resolve) => resolve(n) })];
    using mixed = step((n) => answers[n % 3](n + 1));
    assert.equal(await lib.sum(mixed.pointer, 6, null), 21);
    assert.deepEqual([stats().paused, stats().waitContexts], [0, 0]);
  });

  it("strings, floats, structs, buffers and errno cross", async () => {
    using libc = dlopen(LIBC, {
      strtod: { parameters: ["cstring", "pointer"], result: "f64", suspending: true },
      strchr: { parameters: ["cstring", "i32"], result: "cstring", suspending: true },
    }, { thread });
    const { strtod, strchr } = libc.symbols;
    const parse = strtod.with({ errno: true });
    assert.deepEqual(await parse("1e999", null), { result: Infinity, errno: 34 });
    assert.deepEqual(await parse("1.5", null), { result: 1.5, errno: 0 });
    assert.deepEqual(await Promise.all([strchr("a=é", 61), strchr("b", 61)]), ["=é", null]);

    const pair = { parameters: [{ struct: ["f64", "f64"] }], result: { struct: ["f64", "f64"] } };
    using swap = new AsyncCallback(pair, (bytes) => new Float64Array(bytes.buffer).reverse());
    const { call } = new UnsafeFnPointer(swap.pointer, { ...pair, suspending: true, thread });
    assert.deepEqual([...new Float64Array((await call(Float64Array.of(1, 2))).buffer)], [2, 1]);

    using seven = step(() => sleep(1, 7));
    const bytes = Uint8Array.of(1, 2);
    assert.deepEqual([await lib.fill_after(seven.pointer, bytes, 2), ...bytes], [3, 7, 7]);
    assert.equal(await lib.with_errno(seven.pointer, 5), 7);
  });

  it("a handler's failure fails the call, and cleanup and discard still run", async () => {
    const discarded = [];
    using flaky = step((n) => n === 1 ? Promise.reject(failure) : 5);
    using release = step(() => sleep(1, 9), { cleanup: true });
    const after = () => discarded.push("after");
    const sum = lib.sum.with({ discard: (result) => discarded.push(result), after });
    await assert.rejects(sum(flaky.pointer, 3, release.pointer), isFailure);
    assert.deepEqual([seenByC(), discarded], [[5, -1, -1, 9], [3]]);
  });

  it("an abort goes on without the handler, and waits for cleanup", async () => {
    const controller = new AbortController();
    const { signal } = controller;
    let seen;
    using stuck = step(() => (seen = callSignal(), new Promise(() => {})));
    using release = gate({ cleanup: true });
    const call = lib.sum.with({ signal })(stuck.pointer, 2, release.pointer);
    await eventually(() => seen === signal);
    controller.abort(failure);
    await eventually(() => release.waiting.length === 1);
    assert(await staysPending(call));
    release.waiting[0].resolve(9);
    await assert.rejects(call, isFailure);
    assert.deepEqual([seenByC(), getEventListeners(signal, "abort")], [[-1, -1, 9], []]);
  });

  it("a noReturn callback ends the call, and releases its lock", async () => {
    const lock = new CallLock();
    using throwing = step(() => Promise.reject(failure), { noReturn: true });
    using silent = step(() => {}, { noReturn: true });
    const apply = lib.apply.with({ lock, after: () => throwError("after ran") });
    await assert.rejects(apply(throwing.pointer, 0), isFailure);
    await assert.rejects(apply(silent.pointer, 0), { code: "NO_RETURN" });
    assert.equal(lock.locked, false);
  });

  it("a tail call runs on C's stack, and may jump or throw", CXX, async () => {
    using here = step(() => tailCall(plain.thread_number));
    assert.equal(await places.apply(here.pointer, 0) === plain.thread_number(), !thread);
    using library = openJumps({ suspending: true, thread });
    for (const { guard, definition, raise } of Object.values(JUMPS)) {
      const handler = (...args) => sleep(1).then(() => raise(library.symbols, ...args));
      using callback = new AsyncCallback(definition, handler);
      assert.equal(await library.symbols[guard](callback.pointer, 1), 1001);
    }
  });

  it("handlers may make suspending calls, before and after an await", async () => {
    using factorial = step(async (n) => {
      if (n % 2) await sleep(1);
      return n < 2 ? 1 : n * await lib.apply(factorial.pointer, n - 1);
    });
    assert.equal(await lib.apply(factorial.pointer, 10), 3628800);
  });

  it("a handler's ordinary calls run on the thread of its call", async () => {
    using same = step((n) => n);
    using handler = step(async (number) => {
      assert.equal(plain.thread_number(), number);
      await sleep(1);
      assert.equal(plain.apply(same.pointer, plain.thread_number()), number);
      return 0;
    });
    await places.tell_thread(handler.pointer);
    using again = step((n) => sleep(1).then(() => plain.under_mutex(null, n)));
    assert.equal(await places.under_mutex(again.pointer, 7), 7);
    using throwing = step(() => throwError(failure));
    using outer = step(() => plain.apply(throwing.pointer, 0));
    await assert.rejects(places.apply(outer.pointer, 0), isFailure);
  });

  it("after reads each call's own last error", async () => {
    using slow = step((n) => sleep(n % 3, 0));
    const fail = places.fail_with.with({ after: (result) => [result, plain.get_last_error()] });
    const codes = Array.from({ length: 50 }, (_, code) => code);
    const outcomes = await Promise.all(codes.map((n) => fail(n % 2 ? slow.pointer : null, n)));
    assert.deepEqual(outcomes, codes.map((code) => [-1, `error ${code}`]));
  });

  it("after gets errno if that is asked for, and may throw or give a promise", async () => {
    using same = step((n) => n);
    const call = (options) => lib.with_errno.with(options)(same.pointer, 4);
    assert.deepEqual(await call({ errno: true, after: (it) => [it] }), [{ result: 4, errno: 4 }]);
    assert.equal(await call({ after: (n) => sleep(1, n + 1) }), 5);
    await assert.rejects(call({ after: () => throwError(failure) }), isFailure);
  });

  it("handlers and after run in the caller's AsyncLocalStorage context", async () => {
    const storage = new AsyncLocalStorage();
    using reading = step(() => sleep(1, storage.getStore()));
    const sum = lib.sum.with({ after: (total) => [total, storage.getStore()] });
    const calls = [1, 2].map((store) => storage.run(store, sum, reading.pointer, 3, null));
    assert.deepEqual(await Promise.all(calls), [[3, 1], [6, 2]]);
  });

  it("a lock and a full pool each let one call run at a time", async () => {
    let inside = 0;
    using counting = step(() => sleep(1, ++inside).finally(() => inside--));
    const crowd = (apply) => Promise.all([1, 2, 3].map(() => apply(counting.pointer, 0)));
    assert.deepEqual(await crowd(lib.apply.with({ lock: new CallLock() })), [1, 1, 1]);
    initThread({ maxSize: 1 });
    assert.deepEqual(await crowd(lib.apply), [1, 1, 1]);
    cleanupThread();
  });

  it("the stack has the size that is asked for", async () => {
    using bottom = step(() => sleep(1, 7));
    assert.equal(await lib.descend.with({ stackSize: 32 << 20 })(bottom.pointer, 30_000), 7);
  });

  it("C does not go on once a buffer has been transferred", async () => {
    const [entries, buffer] = [ordinary.count_entries(), new ArrayBuffer(1 << 24)];
    using thief = step(() => sleep(1).then(() => transfer(buffer)));
    const call = lib.fill_after(thief.pointer, buffer, buffer.byteLength);
    await assert.rejects(call, { code: "BUFFER_DETACHED" });
    using same = step((n) => sleep(20, n));
    assert.equal(await lib.apply(same.pointer, 1), 1);
    assert.deepEqual([ordinary.count_entries(), stats().paused], [entries + 1, 0]);
  });

  it("a callback that is closed works until the call ends", async () => {
    const next = step((n) => sleep(1, n + 1));
    const call = lib.sum(next.pointer, 3, null);
    next.close();
    using _wouldTakeItsPlace = new AsyncCallback(STEP, () => 100);
    assert.equal(await call, 6);
  });

  it("a job that has blocked pausing cannot await a handler", async () => {
    using slow = step(() => sleep(1, 1));
    const outcome = await run(function* () {
      blockPause();
      const call = lib.apply(slow.pointer, 0).catch((error) => error.code);
      unblockPause();
      return yield* until(call);
    });
    assert.equal(outcome, "PAUSE_BLOCKED");
  });
}
