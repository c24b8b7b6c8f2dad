// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { loadJobs, run } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { bodies, ints } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { crashScenario } from "../support/scenario.ts";

const crashes = new URL("./scenarios/crashes.ts", import.meta.url);

test("paused jobs each catch their own C++ exception, at any depth", needs("g++"), async () => {
  const { catches } = loadJobs(compileLibrary("tests/fixtures/exceptions.cpp"), ["catches"]);
  const depths = [1, 150, 20, 3];
  const catchAll = () => Promise.all(depths.map((depth) => run(catches, { args: ints(depth) })));
  assert.deepEqual(await catchAll(), depths);
  // A stack that was left from deep inside serves as well.
  await Promise.all(depths.map(() => run(bodies.exit_at_depth, { args: ints(200, 0) })));
  assert.deepEqual(await catchAll(), depths);
});

test("a C++ exception that leaves its job ends the process, naming it", needs("g++"), async () => {
  const { reports, stderr } = await crashScenario(crashes, "throws");
  assert.equal(reports.length, 1, stderr);
  assert.match(reports[0], /the job lets_escape ended .*an exception that nothing caught/);
});
