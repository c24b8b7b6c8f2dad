// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncCallback, UnsafeFnPointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep } from "../support/resources.ts";
import { passScenario, runScenario } from "../support/scenario.ts";
import { captureErrors, gate, newerDeno, nonblocking, ordinary, STEP, step } from "./support.ts";

const SCENARIOS = new URL("scenarios/threads.ts", import.meta.url);
const scenario = (name) => passScenario(SCENARIOS, name);

test("the library's own thread blocks until the handler settles", async () => {
  using paused = gate();
  ordinary.start_thread(paused.pointer, 1);
  await eventually(() => paused.waiting.length === 1);
  await sleep(20);
  assert.equal(ordinary.has_thread_ended(), 0);
  paused.waiting[0].resolve(7);
  assert.equal(await nonblocking.join_thread(), 7);
});

test("a nonblocking call may join a thread that waits for handlers", async () => {
  using next = step((n) => n % 100 === 0 ? sleep(1, n + 1) : n + 1);
  assert.equal(await nonblocking.run_thread(next.pointer, 500), 500);
});

test("nonblocking calls are served when they outnumber the threads", async () => {
  using next = step((n) => Promise.resolve(n + 1));
  const values = Array.from({ length: 600 }, (_, index) => index);
  const results = await Promise.all(values.map((n) => nonblocking.apply(next.pointer, n - 1)));
  assert.deepEqual(results, values);
});

test("no nonblocking call waits behind another", async () => {
  using paused = gate();
  const calls = Array.from({ length: 100 }, (_, n) => nonblocking.apply(paused.pointer, n));
  await eventually(() => paused.waiting.length === calls.length);
  for (const { value, resolve } of paused.waiting) resolve(value);
  assert.deepEqual(await Promise.all(calls), [...calls.keys()]);
});

test("a thread that is always asking does not starve timers", async () => {
  let hasFired = false;
  setTimeout(() => hasFired = true, 20);
  using next = step(() => hasFired ? -1 : 0);
  assert.equal(await nonblocking.run_thread(next.pointer, 2 ** 31 - 1), -1);
});

test("calls and other threads take turns under fake timers", () => scenario("fakeTimers"));

test("several threads each get their own answer, of any type", async () => {
  const definition = { parameters: ["f64"], result: { struct: ["f64", "f64", "f64"] } };
  using spread = new AsyncCallback(definition, (n) => sleep(8 - n, Float64Array.of(n, -n, n / 2)));
  const { call } = new UnsafeFnPointer(spread.pointer, { ...definition, nonblocking: true });
  await Promise.all([1, 2, 3, 4, 5, 6].map(async (n) => {
    assert.deepEqual(new Float64Array((await call(n)).buffer), Float64Array.of(n, -n, n / 2));
  }));
});

test("a failing handler gives the thread onError, and is printed", async () => {
  using printed = captureErrors();
  const failure = new Error("failure");
  using failing = step(() => Promise.reject(failure));
  assert.equal(await nonblocking.run_thread(failing.pointer, 5), -1);
  assert.deepEqual(printed.errors, [failure]);
});

test("ref and unref count", () => {
  using counted = AsyncCallback.threadSafe(STEP, (n) => n);
  assert.deepEqual([counted.ref(), counted.unref(), counted.unref(), counted.unref()], [
    2,
    1,
    0,
    0,
  ]);
});

test("an open callback lets the process end", () => scenario("unreferenced"));

test("a referenced one keeps it alive until it is closed", async () => {
  assert.equal(await scenario("referenced"), "fired\n");
});

test("the process can exit with every kind of call under way", () => scenario("exit"));
test("and from a handler", () => scenario("exitInHandler"));
test("and while a call is paused in one", () => scenario("exitInPausedCall"));
test("and from C, in a suspending call", () => scenario("exitInC"));
test("a call that nothing can wake lets the process end", () => scenario("idle"));
test("C may fire a callback as the process ends by itself", () => scenario("firedAtExit"));
test("or as it is told to", () => scenario("firedAfterExit"));

test("an uncaught error does not wait for a nonblocking call", async () => {
  const { code, stderr } = await runScenario(SCENARIOS, "uncaught");
  assert.equal(code, 1);
  assert.match(stderr, /nothing catches this/);
});

test("a Worker that ends with callbacks open leaves no fd behind", () => scenario("untidy"));

for (const when of ["waiting", "queued", "nonblocking", "paused", "direct"]) {
  test(`a Worker can be terminated with a callback ${when}`, () => scenario(when));
}

test(
  "a Worker can exit from a handler",
  newerDeno("has no exit event for it"),
  () => scenario("workersExit"),
);
test("a string that is onError outlasts its Worker", () => scenario("speaker"));
test("a Worker's buffer outlasts the nonblocking call that writes to it", () =>
  scenario("writing"));
test("a Worker does not wait for a nonblocking call with no buffer", () => scenario("blocked"));
