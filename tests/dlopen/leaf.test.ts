// @ts-nocheck: tests are untyped
// `leaf: true`, and the compiled form of ordinary calls.

import assert from "node:assert/strict";
import { dlopen, UnsafeFnPointer, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { runScenario, RUNTIME } from "../support/scenario.ts";
import { IS_WINDOWS } from "../support/windows.ts";
import { step } from "./support.ts";

const SCENARIOS = new URL("scenarios/leaf.ts", import.meta.url);
const LLABS = IS_WINDOWS ? "_abs64" : "llabs";
const SYMBOLS = {
  abs: { parameters: ["i32"], result: "i32" },
  llabs: { name: LLABS, parameters: ["i64"], result: "i64" },
  unsigned: { name: LLABS, parameters: ["i64"], result: "u32" },
  // Windows' callers need not widen a small argument, so there `abs` would see other bits.
  narrow: { name: "abs", parameters: [IS_WINDOWS ? "i32" : "i8"], result: "u8" },
  ldexp: { parameters: ["f64", "i32"], result: "f64" },
  bits: { name: LLABS, parameters: ["pointer"], result: "u64" },
  strlen: { parameters: ["cstring"], result: "usize" },
};

function outcome(call) {
  try {
    return call();
  } catch (error) {
    return `${error}`;
  }
}

test("a leaf takes, gives and refuses what any other function does, hot or cold", () => {
  const leaves = Object.entries(SYMBOLS).map(([name, it]) => [name, { ...it, leaf: true }]);
  using plain = dlopen(LIBC, SYMBOLS);
  using leaf = dlopen(LIBC, Object.fromEntries(leaves));
  using _open = step(() => 0);
  const pointers = [8n, 2n ** 53n + 1n, 2n ** 64n - 1n].map((it) => UnsafePointer.create(it));
  const numbers = [0, -0, -7, 200, 1.5, -(2 ** 31) + 1, 2 ** 32 - 1, 2 ** 40, NaN];
  const values = [
    ...numbers,
    -5n,
    2n ** 62n,
    2n ** 64n - 2n,
    ...pointers,
    null,
    undefined,
    "é",
    {},
  ];
  for (const name of Object.keys(SYMBOLS)) {
    const usual = { bits: pointers[0], strlen: "a" }[name] ?? 1;
    for (const rounds of [0, 30_000]) {
      for (let i = 0; i < rounds; i++) leaf.symbols[name](usual, 2);
      for (const value of values.filter((it) => name !== "strlen" || it !== null)) {
        const [got, expected] = [leaf, plain].map((it) =>
          outcome(() => it.symbols[name](value, 2))
        );
        assert.equal(got, expected, `${name}(${typeof value} ${values.indexOf(value)})`);
      }
    }
  }
});

test("a leaf works through a pointer, and not once its library is closed", () => {
  const libc = dlopen(LIBC, {
    abs: { ...SYMBOLS.abs, leaf: true },
    address: { name: "abs", type: "pointer" },
  });
  const byPointer = new UnsafeFnPointer(libc.symbols.address, { ...SYMBOLS.abs, leaf: true });
  assert.equal(byPointer.call(-3), 3);
  libc.close();
  assert.throws(() => libc.symbols.abs(-3), { code: "CLOSED" });
  assert.throws(() => dlopen(LIBC, { abs: { ...SYMBOLS.abs, leaf: 1 } }), /leaf must be a boolean/);
});

test("a leaf that fires a callback gets onError, and one line names it", async () => {
  const { code, stderr } = await runScenario(SCENARIOS, "firing");
  assert.equal(code, 0, stderr);
  const lines = stderr.split("\n").filter((line) => line.includes("`leaf: true` but fired"));
  assert.deepEqual(lines.map((line) => line.split(" ")[1]), ["fire_stored", "apply"]);
  assert.match(
    stderr,
    /"leaf" in the declaration of count_entries is ignored, since it is suspending/,
  );
});

test("calls work where compiling is forbidden", { skip: RUNTIME !== "deno" }, async () => {
  const env = { DENO_V8_FLAGS: "--disallow-code-generation-from-strings" };
  const { code, stderr } = await runScenario(SCENARIOS, "uncompiled", { env });
  assert.equal(code, 0, stderr);
});
