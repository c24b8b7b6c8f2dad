// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import process from "node:process";
import { isCapable, Job, JobStatus, run, stats } from "../../mod.ts";
import { bodies, finish, fixture, ints, invoke, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";

test("a native job pauses and finishes with its result", () => {
  assert(isCapable());
  const job = new Job(bodies.pause_times, { args: ints(2) });
  assert.equal(job.state, "new");
  assert.equal(job.resume(), JobStatus.Paused);
  assert.deepEqual([job.state, job.result, stats().paused], ["paused", undefined, 1]);
  assert.equal(job.resume(), JobStatus.Paused);
  assert.equal(job.resume(), JobStatus.Finished);
  assert.deepEqual([job.state, job.result, job.error], ["finished", 2, undefined]);
  assert.equal(stats().paused, 0);
});

test("a job pauses at any depth, on a stack of the size that it asks for", async () => {
  assert.equal(await run(bodies.pause_at_depth, { args: ints(200) }), 200);
  assert.equal(await run(bodies.pause_at_depth, { args: ints(6000), stackSize: 8 << 20 }), 6000);
});

test("a job sees its own aligned copy of arguments of any size", async () => {
  for (const length of [1, 32, 33, 256, 257, 4064, 4065, 1 << 20]) {
    const args = Uint8Array.from({ length }, (_, index) => index * 7 + 1);
    const expected = args.slice();
    const job = new Job(bodies.echo, { args });
    args.fill(0);
    assert.equal(await job.run(), 1);
    assert.deepEqual(job.output, expected);
  }
});

test("arguments may be any view or buffer, or empty", async () => {
  const { buffer } = Uint8Array.of(1, 2, 3, 4);
  const cases = [[buffer, [1, 2, 3, 4]], [new DataView(buffer, 1, 2), [2, 3]], [ints(), []]];
  for (const [args, expected] of cases) {
    const job = new Job(bodies.echo, { args });
    await job.run();
    assert.deepEqual([...job.output], expected);
  }
  assert.equal(finish(bodies.args_are_null).result, 1);
  assert.equal(invoke(bodies.args_are_null), 1);
});

test("errno survives a pause", () => {
  const jobs = [11, 22, 33].map((errno) => paused(bodies.keep_errno, { args: ints(errno) }));
  assert.deepEqual(jobs.map((job) => (job.resume(), job.result)), [11, 22, 33]);
});

test("locals survive a pause, however the body is compiled", async () => {
  const tuned = process.arch === "x64" ? ["-O3 -march=native", "-Os -masm=intel"] : ["-O3", "-Os"];
  for (const flags of ["-O0", ...tuned, "-DFERMATA_NO_INLINE_PAUSE"]) {
    const { keep_registers } = fixture("bodies", ...flags.split(" "));
    const seeds = [3, 1000, 77];
    const results = await Promise.all(seeds.map((n) => run(keep_registers, { args: ints(n, 1) })));
    assert.deepEqual(results, seeds.map((n) => invoke(keep_registers, n, 0)), flags);
  }
});

test("pause blocks nest, and end with the job", () => {
  const job = paused(bodies.nested_blocks);
  assert.deepEqual([job.resume(), job.result], [JobStatus.Finished, 0]);
  paused(bodies.pause_times, { args: ints(1) }).cancel();
});

test("starting a job on a fiber is an error", () => {
  assert.equal(invoke(bodies.start_nested_job), JobStatus.Error);
});

test("an error that the body sets fails that job alone", () => {
  const [failing, other] = [paused(bodies.fail), paused(bodies.pause_times, { args: ints(1) })];
  assert.equal(failing.resume(), JobStatus.Error);
  assert.deepEqual([failing.state, failing.error.code], ["failed", "BODY_FAILED"]);
  assert.equal(failing.error.cause.message, "the disk is full");
  assert.equal(other.resume(), JobStatus.Finished);
});
