import assert from "node:assert/strict";
import { compileLibrary } from "../../../scripts/compile.ts";
import { dlopen, tailCall } from "../../../src/dlopen/mod.ts";
import { LIBC } from "../../support/libc.ts";
import { scenarios } from "../../support/scenario.ts";
import { open, ordinary, step } from "../support.ts";

const ROUNDS = 1_000_000;

class Settings {
  factor = 1;
}

/** V8 compiles the loop on the belief that `factor` never changes, and the handler changes it. */
function deoptimise(call, between = () => {}) {
  const settings = new Settings();
  const one = (i) => call(i) * settings.factor;
  const all = () => {
    let sum = 0;
    for (let i = 0; i < ROUNDS; i++) sum += one(i);
    return sum;
  };
  between(all);
  using callback = step((i) => (i === ROUNDS - 5 && (settings.factor = 2), 1));
  ordinary.store(callback.pointer);
  globalThis.pointer = callback.pointer;
  return all();
}

await scenarios({
  passed() {
    assert.equal(deoptimise((i) => ordinary.apply(globalThis.pointer, i)), ROUNDS + 5);
  },

  // It is compiled as a fast call first, while there is no handler to reach.
  stored() {
    const libc = dlopen(LIBC, { abs: { type: "pointer" } });
    ordinary.store(libc.symbols.abs);
    const { fire_stored } = ordinary;
    assert.equal(deoptimise((i) => fire_stored(i), (all) => all()), 2 * (ROUNDS + 5));
  },

  // In a fresh process no code for leaving a call has been compiled, and compiling takes stack.
  overflow() {
    const library = open({});
    using endless = step((n) => ordinary.apply(endless.pointer, n));
    assert.throws(() => ordinary.apply(endless.pointer, 0), RangeError);
    library.close();
    assert.throws(() => library.symbols.count_entries(), { code: "CLOSED" });
  },

  backtraces() {
    const STEP_THROUGH = {
      name: "step_through",
      parameters: ["function", "buffer"],
      result: "i32",
    };
    const { plain, paused, step_again } =
      dlopen(compileLibrary("tests/dlopen/fixtures/stepping.c"), {
        step_again: { parameters: [], result: "void" },
        plain: STEP_THROUGH,
        paused: { ...STEP_THROUGH, suspending: true },
      }).symbols;
    const { pointer } = step(() => tailCall(step_again));
    return Promise.all([plain, paused].map(async (stepThrough) => {
      const taken = new Int32Array(1);
      assert.equal(await stepThrough(pointer, taken), 0);
      assert(taken[0] > 50, `${taken[0]} backtraces`);
    }));
  },
});
