// @ts-nocheck: tests are untyped
// What only calls on threads do. places.test.ts has the rules that they share with fibers.

import assert from "node:assert/strict";
import { CallThread, dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { afterCollection, eventually, HAS_PROC, sleep, threadNames } from "../support/resources.ts";
import { crashScenario, passScenario } from "../support/scenario.ts";
import { gate, openPlaces, step } from "./support.ts";

const SCENARIOS = new URL("scenarios/call_threads.ts", import.meta.url);
const lib = openPlaces({ thread: true });
const { plain } = lib;
const HOME = plain.thread_number();

test("the nearest thread wins: with(), the declaration, the library", async () => {
  using thread = new CallThread();
  const own = await lib.thread_number.with({ thread })();
  const declared = { name: "thread_number", parameters: [], result: "i32", suspending: true };
  const { ofLibrary, onFiber } = dlopen(lib.path, {
    ofLibrary: declared,
    onFiber: { ...declared, thread: false },
  }, { thread }).symbols;
  const calls = [ofLibrary, onFiber, onFiber.with({ thread }), ofLibrary.with({ thread: false })];
  assert.deepEqual(await Promise.all(calls.map((call) => call())), [own, HOME, own, HOME]);
  assert(![own, HOME].includes(await ofLibrary.with({ thread: true })()));
});

test("each call has a pooled thread to itself, and later calls use those again", async () => {
  const crowd = async () => {
    plain.set_gate(0);
    const calls = Array.from({ length: 40 }, () => lib.pass_gate());
    await eventually(() => plain.count_waiting() === calls.length);
    plain.set_gate(1);
    return await Promise.all(calls);
  };
  const first = await crowd();
  assert.equal(new Set(first).size, first.length);
  await eventually(async () => first.includes(await lib.thread_number()));
});

test("a CallThread runs its calls in order, and keeps its thread-local state", async () => {
  using thread = new CallThread();
  const own = openPlaces({ thread });
  const order = [];
  using noting = step((n) => sleep(3 - n).then(() => order.push(n)));
  const calls = [1, 2, 3].map((n) => own.fail_with(noting.pointer, n));
  assert.equal(await own.get_last_error(), "error 3");
  assert.deepEqual([await Promise.all(calls), order], [[-1, -1, -1], [1, 2, 3]]);
});

test("a handler's calls run nested on it, while all others wait", async () => {
  using thread = new CallThread();
  const own = openPlaces({ thread });
  const order = [];
  using noting = step((n) => sleep(1).then(() => order.push(n)));
  // By way of a fiber and a pooled thread, too.
  using relay = step((n) => own.apply(noting.pointer, n));
  using outer = step(async () => {
    await sleep(5);
    await Promise.all([1, 2].map((n) => own.apply(noting.pointer, n)));
    await own.apply.with({ thread: false })(relay.pointer, 3);
    return await lib.apply(relay.pointer, 4);
  });
  await Promise.all([own.apply(outer.pointer, 0), own.apply(noting.pointer, 5)]);
  assert.deepEqual(order, [1, 2, 3, 4, 5]);
});

test("the calls that a handler does not wait for still end", async () => {
  using thread = new CallThread();
  const own = openPlaces({ thread });
  using slow = step((n) => sleep(2, n));
  let left;
  using hasty = step(() => (left = [1, 2, 3].map((n) => own.apply(slow.pointer, n)), 0));
  assert.equal(await own.apply(hasty.pointer, 0), 0);
  assert.deepEqual(await Promise.all(left), [1, 2, 3]);
});

test("ordinary calls stay on the event loop outside a handler, and after its end", async () => {
  using paused = gate();
  let later, ofFiber;
  using leaving = step(async () => {
    later = sleep(20).then(() => plain.thread_number());
    const after = () => plain.thread_number();
    ofFiber = await lib.thread_number.with({ thread: false, after })();
    return 0;
  });
  const call = lib.apply(paused.pointer, 0);
  await eventually(() => paused.waiting.length === 1);
  await lib.apply(leaving.pointer, 0);
  assert.deepEqual([plain.thread_number(), await later, ofFiber], [HOME, HOME, HOME]);
  paused.waiting[0].resolve(0);
  await call;
});

test("a call that is aborted in a CallThread's queue never runs", async () => {
  using thread = new CallThread();
  const own = openPlaces({ thread });
  using paused = gate();
  const controller = new AbortController();
  const first = own.fail_with(paused.pointer, 1);
  const second = own.fail_with.with({ signal: controller.signal })(null, 2);
  controller.abort();
  await assert.rejects(second, { name: "AbortError" });
  await eventually(() => paused.waiting.length === 1);
  paused.waiting[0].resolve(0);
  assert.deepEqual([await first, await own.get_last_error()], [-1, "error 1"]);
});

test("close() ends the thread once its calls have, and refuses later ones", HAS_PROC, async () => {
  const thread = new CallThread({ name: "closing" });
  const own = openPlaces({ thread });
  using nesting = step(() => sleep(5).then(() => own.thread_number()));
  const calls = [own.apply(nesting.pointer, 0), own.thread_number()];
  thread.close();
  thread.close();
  await assert.rejects(own.thread_number(), { code: "CLOSED", message: /its CallThread/ });
  const [nested, queued] = await Promise.all(calls);
  assert.deepEqual([nested, thread.closed], [queued, true]);
  await eventually(() => !threadNames().includes("closing"));
});

test("a CallThread that is dropped ends", HAS_PROC, async () => {
  await (async () => {
    await lib.thread_number.with({ thread: new CallThread({ name: "dropped" }) })();
    assert(threadNames().includes("dropped"));
  })();
  await afterCollection(() => !threadNames().includes("dropped"));
});

test("mistakes are named", () => {
  using thread = new CallThread({ stackSize: 1 << 20 });
  const tooDeep = { thread, stackSize: 2 << 20 };
  assert.throws(() => lib.apply.with(tooDeep), /RangeError: stackSize of apply .* its CallThread/);
  assert.throws(() => lib.apply.with({ thread: "yes" }), /TypeError: thread must be a boolean or/);
  assert.throws(() => dlopen(lib.path, {}, { thread: CallThread }), /TypeError: thread must be/);
  assert.throws(() => lib.apply.with({ after: 1 }), /TypeError: after must be a function/);
  assert.throws(() => lib.apply.with({ abort: "stop" }), /TypeError: abort must be "interrupt"/);
  assert.throws(() => new CallThread("name"), /TypeError: options must be an object/);
  assert.throws(() => new CallThread({ name: 1 }), /TypeError: name must be a string/);
  assert.throws(() => new CallThread({ stackSize: 1 }), /RangeError: stackSize/);
});

test("a call keeps the process alive, and an idle CallThread does not", async () => {
  assert.equal(await passScenario(SCENARIOS, "idle"), "7\n");
});

test("a Worker ends while its threads wait for handlers", () => passScenario(SCENARIOS, "worker"));

test("an overflow of a thread's stack names the call", HAS_PROC, async () => {
  const { reports } = await crashScenario(SCENARIOS, "overflow");
  assert.match(reports[0], /the thread of the call descend overflowed its stack of 262144 bytes/);
});
