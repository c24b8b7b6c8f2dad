import assert from "node:assert/strict";
import { test } from "node:test";
import { mkdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { seeded } from "../support/random.ts";
import { DENOS_FFI } from "./support.ts";
import { cSource, randomSignature, randomValue, tapeOf } from "./generated_signatures.ts";

const SEED = Number(process.env.SEED ?? 1);
const random = seeded(SEED);
const signatures = Array.from({ length: 200 }, () => randomSignature(random));

const source = `build/signatures_${SEED}.c`;
mkdirSync(`${ROOT}/build`, { recursive: true });
writeFileSync(`${ROOT}/${source}`, cSource(signatures));
const path = compileLibrary(source, "-O1");

const declare = (flags) =>
  Object.fromEntries(signatures.flatMap((signature, n) => [
    [`call_${n}`, { ...signature, ...flags }],
    [`fire_${n}`, { parameters: ["function"], result: "void", ...flags }],
  ]));
const [ordinary, suspending, nonblocking] = [{}, { suspending: true }, { nonblocking: true }]
  .map((flags) => dlopen(path, declare(flags)).symbols);
const deno = DENOS_FFI.skip ? undefined : Deno.dlopen(path, declare({})).symbols;
const { set_tapes, address } = dlopen(path, {
  set_tapes: { parameters: ["buffer", "buffer"], result: "void" },
  address: { name: "set_tapes", type: "pointer" },
}).symbols;

/** Pointer objects hide their addresses from `deepEqual`, and a struct's padding means nothing. */
function comparable(type, value) {
  return typeof value === "object" ? tapeOf([type], [value]) : value;
}

/** Runs `action` with C playing one tape, and checks that it records the other. */
async function withTapes(played, recorded, action) {
  const tapes = [Uint8Array.from([...played, 0]), new Uint8Array(recorded.length + 1)];
  set_tapes(...tapes);
  const outcome = await action();
  assert.deepEqual([...tapes[1]], [...recorded, 0]);
  return outcome;
}

async function forEachCase(check) {
  for (const [n, signature] of signatures.entries()) {
    const { parameters, result } = signature;
    for (let round = 0; round < 3; round++) {
      const [value, ...args] = [result, ...parameters].map((type) =>
        randomValue(type, random, address)
      );
      const tapes = { args: tapeOf(parameters, args), result: tapeOf([result], [value]) };
      await check({ n, signature, args, value, tapes }).catch((cause) => {
        throw new Error(`Seed ${SEED}, signature ${n}: ${JSON.stringify(signature)}`, { cause });
      });
    }
  }
}

test("every kind of call passes arguments and results as C and Deno.dlopen do", () =>
  forEachCase(async ({ n, signature: { result }, args, value, tapes }) => {
    // Without a callback open, Deno would make the ordinary calls itself.
    using _open = new AsyncCallback({ parameters: [], result: "void" }, () => {});
    for (const symbols of [ordinary, suspending, nonblocking, ...deno ? [deno] : []]) {
      const call = () => symbols[`call_${n}`](...args);
      const returned = await withTapes(tapes.result, tapes.args, call);
      assert.deepEqual(comparable(result, returned), comparable(result, value));
    }
  }));

test("AsyncCallback passes them as C and Deno.UnsafeCallback do", () =>
  forEachCase(async ({ n, signature, args, value, tapes }) => {
    const comparables = (values) => values.map((it, i) => comparable(signature.parameters[i], it));
    const through = async (symbols, Callback, result) => {
      let seen;
      const callback = new Callback(signature, (...args) => (seen = args, result));
      await withTapes(tapes.args, tapes.result, () => symbols[`fire_${n}`](callback.pointer));
      callback.close();
      assert.deepEqual(comparables(seen), comparables(args));
    };
    if (deno) await through(deno, Deno.UnsafeCallback, value);
    await through(ordinary, AsyncCallback, value);
    await through(suspending, AsyncCallback, Promise.resolve(value));
    await through(nonblocking, AsyncCallback, Promise.resolve(value));
  }));
