// Resident memory and time for each paused job, as their number grows.

import assert from "node:assert/strict";
import process from "node:process";
import { Job, JobStatus } from "../mod.ts";
import { report, timeRow } from "./support/compare.ts";
import { bodies } from "./support/libraries.ts";

/** Starts `count` jobs, resumes each once more, and cancels them. */
function measure(count: number): { kib: number; ns: number } {
  const [rss, start] = [process.memoryUsage.rss(), performance.now()];
  const jobs = Array.from({ length: count }, () => new Job(bodies.pause_forever));
  for (const job of [...jobs, ...jobs]) assert.equal(job.resume(), JobStatus.Paused);
  const kib = (process.memoryUsage.rss() - rss) / 1024 / count;
  for (const job of jobs) job.cancel();
  return { kib, ns: (performance.now() - start) * 1e6 / count };
}

// A virtual machine pays extra for memory that it has never touched, so the first pass, which
// gives the honest resident size, is not the one that is timed.
const { kib } = measure(1_000_000);
const [few, many] = [measure(100_000), measure(1_000_000)];

report({
  work: "Resident memory of each of 1,000,000 paused, guarded jobs",
  unit: "KiB",
  fermata: kib,
  target: "at most 5 KiB",
  met: kib <= 5,
});
const peer = { name: "each of 100,000", value: few.ns };
report(timeRow("Start, resume and cancel, for each of 1,000,000 jobs", many.ns, peer, 0.5));
