// @ts-nocheck: tests are untyped
// No AsyncCallback is open here, so on Deno an ordinary call can become one of V8's fast calls.

import assert from "node:assert/strict";
import { inspect } from "node:util";
import { compileLibrary } from "../../../scripts/compile.ts";
import { dlopen, UnsafePointer } from "../../../src/dlopen/mod.ts";
import { scenarios } from "../../support/scenario.ts";

const path = compileLibrary("tests/dlopen/fixtures/echo.c");
const KINDS = [{ suspending: true }, { suspending: true, thread: true }, { nonblocking: true }];

const gone = [new ArrayBuffer(8), new Uint8Array(8), new DataView(new ArrayBuffer(8))];
structuredClone(0, { transfer: gone.map((it) => it.buffer ?? it) });
const cutOff = new Uint16Array(new ArrayBuffer(8, { maxByteLength: 8 }), 4, 2);
cutOff.buffer.resize(2);

const [pointer, bytes] = [UnsafePointer.create(8n), new Uint8Array(128)];
const VALUES = [
  ...[0, -0, 1, -1, 1.5, 200, -200, 70_000, 2 ** 31, 2 ** 32 + 5, -(2 ** 31) - 1, NaN, Infinity],
  ...[1n, -1n, 2n ** 64n + 3n, true, "1", null, undefined, {}, [], () => 0],
  ...[pointer, bytes, bytes.buffer, new Uint8Array(0), ...gone, cutOff],
];
const GOOD = { bool: true, pointer, buffer: bytes, i64: 1n, u64: 1n, isize: 1n, usize: 1n };
const TYPES = ["i8", "u8", "i16", "u16", "i32", "u32", "f32", "f64", ...Object.keys(GOOD)];

async function outcomesOf(call) {
  const outcomes = [];
  for (const value of VALUES) {
    try {
      const result = await call(value);
      outcomes.push(typeof result === "object" ? UnsafePointer.value(result) : result);
    } catch (error) {
      outcomes.push(String(error));
    }
  }
  return outcomes;
}

await scenarios({
  async "one rule"() {
    for (const type of [...TYPES, "sixth"]) {
      const parameters = type === "sixth" ? Array(6).fill("i32") : [type];
      const declared = { name: `echo_${type}`, parameters, result: parameters[0] };
      // Each function gets separate code, so that V8 optimizes it for that function.
      const prefix = "0, ".repeat(parameters.length - 1);
      const bind = (flags) =>
        new Function("echo", `return (value) => echo(${prefix}value) // ${type}`)(
          dlopen(path, { echo: { ...declared, ...flags } }).symbols.echo,
        );
      const [call, good] = [bind({}), GOOD[type] ?? 1];
      const cold = await outcomesOf(call);
      for (const flags of KINDS) {
        assert.deepEqual(await outcomesOf(bind(flags)), cold, inspect([type, flags]));
      }
      const fresh = bind({});
      const heated = (value) => {
        for (let i = 0; i < 20_000; i++) fresh(good);
        return fresh(value);
      };
      assert.deepEqual(await outcomesOf(heated), cold, `${type}, hot`);
      if (type === "u8") assert.equal(cold[VALUES.indexOf(70_000)], 70_000 % 256);
      for (const value of [...gone, cutOff]) {
        assert.match(cold[VALUES.indexOf(value)], /^TypeError/);
      }
    }
  },
});
