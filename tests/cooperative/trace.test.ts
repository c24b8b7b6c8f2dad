// @ts-nocheck: tests are untyped
// Each redirected call gives the results and `errno` that it gives on a plain thread.

import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { temporaryFolder } from "./support.ts";

const RUN = { name: "run_case", parameters: ["i32", "cstring"], result: "cstring" };
const path = compileLibrary("tests/cooperative/fixtures/trace/main.c", "-D_FORTIFY_SOURCE=2");
const { symbols } = dlopen(path, {
  tick: { parameters: [], result: "void" },
  case_name: { parameters: ["i32"], result: "cstring" },
  onThread: { ...RUN, nonblocking: true },
  cooperatively: { ...RUN, suspending: true },
}, { cooperative: true });

for (let index = 0, name; (name = symbols.case_name(index)) !== null; index++) {
  test(`the same trace: ${name.replaceAll("_", " ")}`, async () => {
    using folder = temporaryFolder();
    const ticker = setInterval(() => symbols.tick(), 2);
    try {
      const expected = await symbols.onThread(index, folder.path);
      assert.match(expected, / = /);
      assert.doesNotMatch(expected, /FROZEN|BROKEN|EARLY/);
      const actual = await symbols.cooperatively(index, folder.path);
      assert.deepEqual(actual.split("\n"), expected.split("\n"));
    } finally {
      clearInterval(ticker);
    }
  });
}
