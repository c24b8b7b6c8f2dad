// @ts-nocheck: tests are untyped
// The diagnostics that work on every system.

import assert from "node:assert/strict";
import process from "node:process";
import { call, configureDiagnostics, dumpJobs, Job, pause, run, until, WakeFd } from "../../mod.ts";
import { test } from "../support/harness.ts";
import { finished, firstReport, loadBodies, summary } from "./support.ts";

const { pauses, offloads, ends_work } = loadBodies();

test("jobs are listed with what they wait for, until they end", async () => {
  assert.deepEqual(dumpJobs(), []);
  using fd = new WakeFd();
  const jobs = [pauses, function* awaits() {
    yield* until(new Promise(() => {}));
  }, function* calls() {
    yield* call(pauses);
  }, function* listens() {
    jobs[3].wait.setFd("key", fd.fd);
    yield* pause();
  }].map((body) => new Job(body));
  for (const job of jobs) job.resume();
  const offloaded = run(offloads);
  assert.deepEqual(summary(), [
    "awaits, paused: promise",
    "calls, paused: resume, in pauses",
    `listens, paused: wait fd ${fd.fd}${process.platform === "linux" ? " (eventfd)" : ""}`,
    "offloads, paused: offloaded work",
    "pauses, paused: resume",
  ]);
  for (const job of jobs) job.cancel();
  await Promise.all([run(ends_work), offloaded]);
  assert.deepEqual(
    await run(function* looks() {
      return yield* until(Promise.resolve(summary()));
    }),
    ["looks, running: nothing"],
  );
  assert.deepEqual(dumpJobs(), []);
});

test("bad options are refused, and change nothing", () => {
  const before = configureDiagnostics();
  assert.throws(() => dumpJobs({ backtraces: 1 }), /backtraces/);
  assert.throws(() => configureDiagnostics({ stallMs: -1 }), /stallMs/);
  assert.throws(() => configureDiagnostics({ stallMs: 5, dumpSignal: "SIGKILL" }), /dumpSignal/);
  assert.deepEqual(configureDiagnostics(), before);
});

test("a job of one's own is told to offload, after a second by default", async () => {
  const report = await firstReport("jobs", "spin", { FERMATA_STALL_MS: "" });
  assert.match(report, /spins has held .* for 1\.\d s: it computes\.[^]*`fermata_offload`/);
});

test("each stall is published, and each function is reported once", async () => {
  const { stdout, stderr } = await finished("jobs", "published");
  const messages = stdout.trim().split("\n").map((line) => JSON.parse(line));
  assert.deepEqual(messages.map(({ name }) => name), ["sleeps", "sleeps"]);
  for (const { durationMs } of messages) assert(durationMs >= 899, stdout);
  assert.equal(stderr.match(/^fermata: sleeps has held .*: it blocks/gm).length, 1);
});

test("FERMATA_STALL_MS=0 turns reports off, and a bad value is named", async () => {
  assert.equal((await finished("jobs", "sleep", { FERMATA_STALL_MS: "0" })).stderr, "");
  const { stderr } = await finished("jobs", "sleep", { FERMATA_STALL_MS: "soon" });
  assert.match(stderr, /^fermata: FERMATA_STALL_MS is ignored: .* not "soon"\n/);
});
