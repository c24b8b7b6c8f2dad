// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { seeded } from "../support/random.ts";
import { DENOS_FFI } from "./support.ts";
import { cSource, randomSignature, randomValue, tapeOf } from "./generated_signatures.ts";

const SEED = Number(process.env.SEED ?? 1);
const random = seeded(SEED);
const several = (count, type) => Array(count).fill(type);
const struct = (count, type) => ({ struct: several(count, type) });

/** Structs that come after arm64's registers are full. libffi misplaces those. */
const SPILLING = [
  several(12, struct(3, "i64")),
  [...several(8, "i64"), struct(1, "i32"), struct(3, "i32"), "i32", struct(3, "u8"), "u8"],
  [...several(8, "i64"), "i8", struct(17, "u8"), "i8", struct(5, "f32"), struct(9, "i16")],
  [...several(8, "f64"), struct(1, "f32"), struct(3, "f32"), "f32", struct(3, "f64")],
].map((parameters) => ({ parameters, result: "i32" }));
const signatures = [...Array.from({ length: 200 }, () => randomSignature(random)), ...SPILLING];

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
const isForDenoToo = ({ parameters }) =>
  deno !== undefined && !(process.arch === "arm64" && parameters.some((type) => type.struct));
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
  forEachCase(async ({ n, signature, args, value, tapes }) => {
    const through = async (symbols) => {
      const call = () => symbols[`call_${n}`](...args);
      const returned = await withTapes(tapes.result, tapes.args, call);
      assert.deepEqual(comparable(signature.result, returned), comparable(signature.result, value));
    };
    if (isForDenoToo(signature)) await through(deno);
    // An ordinary call takes another way while a callback is open.
    await through(ordinary);
    using _open = new AsyncCallback({ parameters: [], result: "void" }, () => {});
    for (const symbols of [ordinary, suspending, nonblocking]) await through(symbols);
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
    if (isForDenoToo(signature)) await through(deno, Deno.UnsafeCallback, value);
    await through(ordinary, AsyncCallback, value);
    await through(suspending, AsyncCallback, Promise.resolve(value));
    await through(nonblocking, AsyncCallback, Promise.resolve(value));
  }));
