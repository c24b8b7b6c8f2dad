// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { dlopen } from "../../../src/dlopen/mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { libraryPath, open, ordinary, step } from "../support.ts";

await scenarios({
  firing() {
    const leaf = open({ leaf: true }).symbols;
    let runs = 0;
    using counting = step((value) => (runs++, value));
    ordinary.store(counting.pointer);
    for (let i = 0; i < 200_000; i++) assert.equal(leaf.fire_stored(i), 2 * -1);
    assert.equal(leaf.apply(counting.pointer, 5), -1);
    using inner = step(() => leaf.fire_stored(5) + ordinary.fire_stored(5));
    assert.equal(ordinary.apply(inner.pointer, 0), 2 * (5 - 1));
    assert.equal(runs, 2);
    const both = { parameters: [], result: "i32", suspending: true, leaf: true };
    dlopen(libraryPath, { count_entries: both }).close();
  },

  uncompiled() {
    assert.throws(() => new Function(""), EvalError);
    using doubling = step((value) => 2 * value);
    assert.equal(ordinary.apply(doubling.pointer, 4), 8);
    assert.equal(open({ leaf: true }).symbols.apply(doubling.pointer, 4), -1);
  },
});
