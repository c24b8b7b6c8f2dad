// @ts-nocheck: tests are untyped
// Random types, against the C compiler. SEED chooses others.

import assert from "node:assert/strict";
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { AsyncCallback, dlopen, out, ref, UnsafeFnPointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { seeded } from "../support/random.ts";
import { cSource, randomRecord } from "./generated_types.ts";

const SEED = Number(process.env.SEED ?? 1);
const random = seeded(SEED);
const cases = Array.from({ length: 200 }, (_, n) => {
  const [record, leaves] = [randomRecord(random), []];
  const value = record.make("v", leaves);
  const label = `seed ${SEED}: ${record.declare(`T${n}`)}`;
  return { ...record, n, value, label, source: cSource(record, leaves, n) };
});

const source = `build/layouts_${SEED}.c`;
const includes = ["stddef", "stdint", "string"].map((name) => `#include <${name}.h>\n`);
mkdirSync(`${ROOT}/build`, { recursive: true });
const partial = `${ROOT}/${source}.${process.pid}`;
writeFileSync(partial, [...includes, ...cases.map((it) => it.source)].join(""));
renameSync(partial, `${ROOT}/${source}`);
const path = compileLibrary(source, "-O0", "-w", "-Wno-psabi", "-Wno-packed-bitfield-compat");

/** Of a union, only the member that was given counts. */
function assertHolds(actual, expected, label) {
  if (typeof expected !== "object") return assert.equal(actual, expected, label);
  for (const key in expected) assertHolds(actual[key], expected[key], label);
}

const NAMES = ["layout", "swap", "check", "make", "fire"];
const variables = cases.flatMap(({ n }) => NAMES.map((it) => [`${it}_${n}`, { type: "pointer" }]));
const addresses = dlopen(path, Object.fromEntries(variables)).symbols;

/** The functions for type number `n`. */
function declare(n, symbols, flags) {
  return Object.fromEntries(
    Object.entries(symbols).map(([name, symbol]) => [
      name,
      new UnsafeFnPointer(addresses[`${name}_${n}`], { ...symbol, ...flags }).call,
    ]),
  );
}

test("sizes, alignments and offsets are the C compiler's", () => {
  for (const { n, type, offsets, label } of cases) {
    const library = declare(n, { layout: { parameters: ["buffer"], result: "void" } });
    const theirs = new Int32Array(2 + offsets.length);
    library.layout(theirs);
    assert.deepEqual([type.size, type.align, ...offsets.map(type.offsetOf)], [...theirs], label);
  }
});

const KINDS = {
  ordinary: {},
  nonblocking: { nonblocking: true },
  fiber: { suspending: true },
  thread: { suspending: true, thread: true },
};

for (const [kind, flags] of Object.entries(KINDS)) {
  test(`values cross by pointer as C has them: ${kind}`, async () => {
    for (const { n, type, value, label } of cases) {
      const swap = { parameters: [ref(type), out(type)], result: "i32" };
      const library = declare(n, { swap }, flags);
      const [isRight, made] = await library.swap(value);
      assert.equal(isRight, 1, label);
      assertHolds(made, value, label);
      assert.equal((await library.swap(made))[0], 1, label);
    }
  });

  test(`values cross by value as C has them, in calls and callbacks: ${kind}`, async () => {
    let refused = 0;
    for (const { n, type, value, label, mayBeRefused } of cases) {
      const parameters = ["i32", type, "f64"];
      let library;
      try {
        library = declare(n, {
          check: { parameters, result: "i32" },
          make: { parameters: [], result: type },
          fire: { parameters: ["function"], result: "i32" },
        }, flags);
      } catch (error) {
        assert(mayBeRefused && /by value: libffi/.test(error.message), `${label}: ${error}`);
        refused++;
        continue;
      }
      const { check, make, fire } = library;
      assert.equal(await check(7, value, 0.5), 1, label);
      assertHolds(await make(), value, label);
      let seen;
      using echo = new AsyncCallback(
        { parameters, result: type },
        (...args) => (seen = args, value),
      );
      assert.equal(await fire(echo.pointer), 1, label);
      assertHolds(seen, [7, value, 0.5], label);
    }
    assert(refused < cases.length / 5, `${refused} were refused`);
  });
}
