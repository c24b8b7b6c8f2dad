// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { test } from "./harness.ts";
import { execute, runScenario, RUNTIME } from "./scenario.ts";

const FILE = fileURLToPath(new URL("./scenarios/failing_tests.ts", import.meta.url));
const RUNNER = { deno: ["test", "-A", "--no-check"], node: NODE_FLAGS, bun: ["test"] }[RUNTIME];

/** Runs a group of tests that must fail, and gives the runner's report. */
async function reportOf(group) {
  const env = { FAILING_TESTS: group, NODE_TEST_CONTEXT: undefined };
  const { code, stdout, stderr } = await execute(process.execPath, [...RUNNER, FILE], { env });
  assert.notEqual(code, 0, stdout + stderr);
  return stdout + stderr;
}

test("a test that waits for ever fails by name, and the next one runs", async () => {
  const report = await reportOf("waiting");
  assert.match(report, /The test "waits" did not finish in [\d.]+ s/);
  assert.match(report, /\b1 pass|\bpass 1\b/);
});

test("a test that blocks its thread is named, and its process is killed", async () => {
  assert.match(await reportOf("stuck"), /The test "blocks" did not finish .* process is killed/);
});

test("a failed assertion fails its test, even if its error is caught", async () => {
  assert.match(await reportOf("swallowing"), /A failed assertion was swallowed: lost/);
});

test("a failed assertion fails its scenario, even if its error is caught", async () => {
  const file = new URL("./scenarios/swallowing.ts", import.meta.url);
  const { code, stderr } = await runScenario(file, "swallows");
  assert.equal(code, 1);
  assert.match(stderr, /A failed assertion was swallowed: lost/);
});
