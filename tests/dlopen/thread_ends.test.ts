// @ts-nocheck: tests are untyped
// A thread that ends runs the thread-local destructors of the libraries that it has called.

import assert from "node:assert/strict";
import { platform } from "../../ffi/runtime.ts";
import { test } from "../support/harness.ts";
import { HAS_PROC } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";

const SCENARIOS = new URL("scenarios/thread_ends.ts", import.meta.url);
const GLIBC = { skip: (!HAS_PROC || platform().endsWith("-musl")) && "it needs glibc" };
const HANDLERS = globalThis.Bun ? { skip: "Bun exits without running exit handlers" } : GLIBC;
const DESTRUCTOR = "destructor begins\ndestructor ends\n";
const HANDLER = "exit handler begins\nexit handler ends\n";
const run = (...names) => Promise.all(names.map((name) => passScenario(SCENARIOS, name)));

test("no thread ends while exit handlers run", HANDLERS, async () => {
  const [ending, idle] = await run("exit during a destructor", "idle during exit");
  assert.equal(ending, DESTRUCTOR + HANDLER);
  // On a slow machine the thread may end before the exit begins.
  assert([HANDLER, DESTRUCTOR + HANDLER].includes(idle), idle);
});

test("no destructor runs in a library that has been unloaded", GLIBC, async () => {
  const printed = await run("close during a destructor", "close before the threads end");
  assert.deepEqual(printed, [DESTRUCTOR, ""]);
});
