// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { loadJobs, run, stats } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { AsyncCallback, CallLock, dlopen, tailCall, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { sleep } from "../support/resources.ts";
import { passScenario, runScenario } from "../support/scenario.ts";
import { captureErrors, gate, open, ordinary, seenByC, step, suspending } from "./support.ts";

const SCENARIOS = new URL("scenarios/jumps.ts", import.meta.url);
const failure = new Error("failure");
const isFailure = (error) => error === failure;
const fatal = (handler, options) => step(handler, { noReturn: true, ...options });
const raise = () => {
  throw failure;
};

for (const [name, flags] of Object.entries({ suspending: 1, nonblocking: 1, ordinary: 0 })) {
  const { sum, apply } = open(flags ? { [name]: true } : {}).symbols;

  test(`a ${name} call ends at a noReturn callback, with what its handler threw`, async () => {
    using one = step(() => 1);
    using throwing = fatal(raise);
    await assert.rejects(async () => await sum(one.pointer, 2, throwing.pointer), isFailure);
    assert.deepEqual(seenByC().slice(0, 2), [1, 1]);
    using never = step(() => assert.fail("C went on"), { cleanup: true });
    using silent = fatal(() => {});
    await assert.rejects(async () => await sum(silent.pointer, 2, never.pointer), {
      code: "NO_RETURN",
      message: /Cannot finish sum/,
    });
    assert.equal(await apply(one.pointer, 0), 1);
  });

  test(`so it does if the handler's tail call comes back in a ${name} call`, async () => {
    using tail = fatal(() => tailCall(ordinary.count_entries));
    await assert.rejects(async () => await apply(tail.pointer, 0), { code: "NO_RETURN" });
  });
}

test("the call waits for a handler that awaits, and gives back its stack and its lock", async () => {
  const [lock, { abandoned }] = [new CallLock(), stats()];
  using slow = fatal(() => sleep(1).then(raise));
  await assert.rejects(suspending.apply.with({ lock })(slow.pointer, 0), isFailure);
  assert.deepEqual([lock.locked, stats().paused, stats().abandoned], [false, 0, abandoned]);
});

test("a call that has failed already ends there too, with its first error", async () => {
  using failing = step(raise);
  using skipped = fatal(() => assert.fail("it ran"));
  await assert.rejects(suspending.sum(failing.pointer, 1, skipped.pointer), isFailure);
  assert.throws(() => ordinary.sum(failing.pointer, 1, skipped.pointer), isFailure);
});

test("an abort ends a call that is paused in one", async () => {
  const controller = new AbortController();
  using stuck = gate({ noReturn: true });
  using never = step(() => assert.fail("C went on"), { cleanup: true });
  const call = suspending.sum.with({ signal: controller.signal })(stuck.pointer, 1, never.pointer);
  controller.abort(failure);
  await assert.rejects(call, isFailure);
});

test("it ends only the innermost call", async () => {
  using throwing = fatal(raise);
  const nest = (n) => (assert.throws(() => ordinary.apply(throwing.pointer, 0), isFailure), n + 1);
  using outer = step(nest);
  assert.equal(ordinary.sum(outer.pointer, 3, null), 6);
  assert.equal(await suspending.sum(outer.pointer, 3, null), 6);
  assert.throws(() => ordinary.sum(outer.pointer, 3, throwing.pointer), isFailure);
});

test("a job from loadJobs fails, and one of libffi's closures is as a thunk", async () => {
  using printed = captureErrors();
  const { body } = loadJobs(compileLibrary("tests/dlopen/fixtures/extension.c"), ["body"]);
  const definition = { parameters: ["i32", { struct: ["i32"] }], result: "i32" };
  using closure = new AsyncCallback(definition, raise, { noReturn: true });
  const args = BigUint64Array.of(UnsafePointer.value(closure.pointer));
  await assert.rejects(run(body, { args }), { code: "BODY_FAILED", message: /does not return/ });
  assert.deepEqual(printed.errors, [failure]);
  await assert.rejects(suspending.apply(closure.pointer, 0), isFailure);
});

test("the C++ exception of a dropped frame is not left for later calls", needs("g++"), async () => {
  const FIRE = { name: "fire_while_catching", parameters: ["function"], result: "void" };
  using library = dlopen(compileLibrary("tests/dlopen/fixtures/jumps.cpp"), {
    paused: { ...FIRE, suspending: true },
    plain: FIRE,
    has_exception: { parameters: [], result: "i32" },
  });
  using throwing = fatal(raise);
  await assert.rejects(library.symbols.paused(throwing.pointer), isFailure);
  assert.throws(() => library.symbols.plain(throwing.pointer), isFailure);
  assert.equal(library.symbols.has_exception(), 0);
});

test("a library's own thread stops there, and the process goes on", async () => {
  const { code, stdout, stderr } = await runScenario(SCENARIOS, "own thread");
  assert.deepEqual([code, stdout], [0, "still here\n"]);
  assert.match(stderr, /the handler's error[^]*fermata: .* its thread stops here/);
});

test(
  "10,000 failures leave the pool, the memory and the lock as they were",
  needs("g++"),
  () => passScenario(SCENARIOS, "many failures"),
);
