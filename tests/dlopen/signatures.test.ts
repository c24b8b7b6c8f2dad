import assert from "node:assert/strict";
import { test } from "node:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { seeded } from "../support/random.ts";
import { cSource, randomSignature, randomValue, tapeOf } from "./generated_signatures.ts";

const SEED = Number(Deno.env.get("SEED") ?? 1);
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
const suspending = dlopen(path, declare({ suspending: true })).symbols;
const ordinary = dlopen(path, declare({})).symbols;
const deno = Deno.dlopen(path, {
  ...declare({}),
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
  deno.set_tapes(...tapes);
  const outcome = await action();
  assert.deepEqual([...tapes[1]], [...recorded, 0]);
  return outcome;
}

async function forEachCase(check) {
  for (const [n, signature] of signatures.entries()) {
    const { parameters, result } = signature;
    for (let round = 0; round < 3; round++) {
      const [value, ...args] = [result, ...parameters].map((type) =>
        randomValue(type, random, deno.address)
      );
      const tapes = { args: tapeOf(parameters, args), result: tapeOf([result], [value]) };
      await check({ n, signature, args, value, tapes }).catch((cause) => {
        throw new Error(`Seed ${SEED}, signature ${n}: ${JSON.stringify(signature)}`, { cause });
      });
    }
  }
}

test("suspending calls pass arguments and results as Deno.dlopen does", () =>
  forEachCase(async ({ n, signature, args, tapes }) => {
    const through = async (symbols) => {
      const call = () => symbols[`call_${n}`](...args);
      return comparable(signature.result, await withTapes(tapes.result, tapes.args, call));
    };
    assert.deepEqual(await through(suspending), await through(deno));
  }));

test("AsyncCallback passes them as Deno.UnsafeCallback does", () =>
  forEachCase(async ({ n, signature, value, tapes }) => {
    const through = async (symbols, Callback, result) => {
      let seen;
      const callback = new Callback(signature, (...args) => (seen = args, result));
      await withTapes(tapes.args, tapes.result, () => symbols[`fire_${n}`](callback.pointer));
      callback.close();
      assert.deepEqual(tapeOf(signature.parameters, seen), tapes.args);
      return seen.map((arg, index) => comparable(signature.parameters[index], arg));
    };
    const expected = await through(deno, Deno.UnsafeCallback, value);
    assert.deepEqual(await through(suspending, AsyncCallback, Promise.resolve(value)), expected);
    assert.deepEqual(await through(ordinary, AsyncCallback, value), expected);
  }));
