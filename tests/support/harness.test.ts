import assert from "node:assert/strict";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { test } from "./harness.ts";
import { execute, RUNTIME } from "./scenario.ts";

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
