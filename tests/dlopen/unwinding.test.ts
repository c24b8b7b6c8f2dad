// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { platform } from "../../ffi/runtime.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { seeded } from "../support/random.ts";
import { sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { APPLY, step, suspending } from "./support.ts";

const HAS_THUNKS = platform() === "linux-x64-gnu";
const values = Array.from({ length: 50 }, (_, index) => index + 1);
const random = seeded(2);

test("setjmp and longjmp work around pauses", async () => {
  using double = step((n) => sleep(random.below(5), 2 * n));
  const results = await Promise.all(values.map((n) => suspending.with_setjmp(double.pointer, n)));
  assert.deepEqual(results, values.map((n) => 4 * n));
});

for (const flags of [[], ["-static-libstdc++"]]) {
  test(`calls that pause amid C++ exceptions keep their own ${flags}`, needs("g++"), async () => {
    using library = dlopen(compileLibrary("tests/dlopen/fixtures/exceptions.cpp", ...flags), {
      rethrow_after_pauses: { ...APPLY, suspending: true },
      has_exception: { parameters: [], result: "i32" },
    });
    const { rethrow_after_pauses, has_exception } = library.symbols;
    using same = step((n) => (assert.equal(has_exception(), 0), sleep(random.below(5), n)));
    const calls = values.map((n) => rethrow_after_pauses(same.pointer, n));
    assert.deepEqual(await Promise.all(calls), values);
  });
}

test(
  "a backtrace reaches C from every instruction of a callback",
  { skip: !HAS_THUNKS },
  () => passScenario(new URL("scenarios/hot.ts", import.meta.url), "backtraces"),
);
