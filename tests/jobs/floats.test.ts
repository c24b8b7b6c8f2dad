// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { JobStatus, run } from "../../mod.ts";
import { fixture, ints, invoke, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";

const floats = fixture("floats");
const standard = invoke(floats.read_settings);
const changes = Array.from({ length: invoke(floats.count_changes) }, (_, index) => ints(index));
const operands = Float64Array.of(0.1, 0.7, 0, 5e-324);

function assertUnchanged() {
  const [a, b, zero, denormal] = operands;
  assert.deepEqual([a + b, a / zero, denormal + denormal], [0.7999999999999999, Infinity, 1e-323]);
  assert.equal(invoke(floats.read_settings), standard);
  assert.equal(invoke(floats.divide_by_zero), 1);
}

test("each paused job keeps its floating-point settings, and JavaScript its own", () => {
  for (const body of [floats.change, floats.change_and_exit]) {
    const jobs = changes.map((args) => paused(body, { args }));
    for (const status of [JobStatus.Paused, JobStatus.Finished]) {
      for (const job of jobs) {
        assertUnchanged();
        assert.equal(job.resume(), status);
      }
    }
    assertUnchanged();
    assert.deepEqual(jobs.map((job) => job.result), jobs.map(() => 1));
  }
});

test("floating-point settings stay apart under run(), and in a cancelled job", async () => {
  const runs = changes.map((args) => run(floats.change, { args }));
  assertUnchanged();
  assert.deepEqual(await Promise.all(runs), changes.map(() => 1));
  for (const args of changes) paused(floats.change, { args }).cancel();
  assertUnchanged();
});

test("a job that C drives starts with its caller's floating-point settings", () => {
  assert.equal(invoke(floats.drive_from_c), 1);
});

test("offloaded work always starts with the standard floating-point settings", async () => {
  for (let i = 0; i < 20; i++) assert.equal(await run(floats.change_on_the_engine), standard);
});
