// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { JobStatus, run, stats } from "../../mod.ts";
import { bodies, fixture, ints, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";

test("a job that exits gives its result and output, and its stack is reused", async () => {
  await run(bodies.args_are_null);
  const before = stats();
  for (let i = 0; i < 10_000; i++) {
    const job = paused(bodies.exit_at_depth, { args: ints(100, i) });
    assert.deepEqual([job.resume(), job.result, job.output.length], [JobStatus.Finished, i, 4]);
  }
  assert.equal(await run(bodies.pause_times, { args: ints(3) }), 3);
  assert.deepEqual(stats(), before);
});

test("a cancelled job may exit, and offloaded work may not", async () => {
  const { abandoned } = stats();
  paused(bodies.exit_at_depth, { args: ints(1, 1) }).cancel();
  assert.equal(stats().abandoned, abandoned);
  assert.equal(await run(bodies.exit_from_the_engine), 0);
});

test("a library that was built with the first release's header works unchanged", async () => {
  const checks = fixture("manual", "-includetests/releases/fdc2148/fermata.h");
  for (const name of ["start_pause_and_finish", "pool_limits", "changed_fds", "engine_by_fd"]) {
    assert.equal(await run(checks[name]), 0, name);
  }
});
