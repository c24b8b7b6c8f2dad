// Prints the milliseconds that each batch of resumes took: resume.ts LIBRARY BATCHES ROUNDS

import assert from "node:assert/strict";
import process from "node:process";
import { Job, JobStatus, loadJobs, WaitContext } from "../../mod.ts";

const [library, ...counts] = process.argv.slice(2);
const [batches, rounds] = counts.map(Number);
const job = new Job(loadJobs(library, ["pause_forever"]).pause_forever, {
  wait: new WaitContext(),
});

function timeBatch(): number {
  const start = performance.now();
  let good = 0;
  for (let i = 0; i < rounds; i++) if (job.resume() === JobStatus.Paused) good++;
  assert.equal(good, rounds);
  return performance.now() - start;
}

console.log(JSON.stringify(Array.from({ length: batches }, timeBatch)));
