import assert from "node:assert/strict";
import { JobStatus } from "../../../mod.ts";
import { bodies, ints, paused } from "../../support/fixtures.ts";
import { processStatus, stackKib } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const COUNT = 10_000;
const IDLE = 1024;
const stackSize = 8 * 2 ** 20;
/** Bun marks some mappings of its own in the same way. */
const othersKib = stackKib();

/** Starts a burst of jobs, and ends them out of order, except those that `stays` picks. */
function burst(stays) {
  const start = () => paused(bodies.pause_times, { args: ints(1), stackSize });
  const jobs = Array.from({ length: COUNT }, start);
  const peakTables = processStatus("VmPTE");
  const scattered = jobs.map((_, index) => jobs[index * 7919 % COUNT]);
  finish(scattered.filter((_, index) => !stays(index)));
  const left = scattered.filter((_, index) => stays(index));

  // One slab may be partly used, and each stack has a guard.
  const stacks = (stackKib() - othersKib) * 1024 / stackSize;
  assert(stacks < 1.02 * (IDLE + left.length) + 128, `room for ${stacks} stacks is kept`);
  assert(processStatus("VmPTE") < peakTables / 4);
  return left;
}

function finish(jobs) {
  for (const job of jobs) assert.deepEqual([job.resume(), job.result], [JobStatus.Finished, 1]);
}

await scenarios({
  allEnd() {
    for (let i = 0; i < 2; i++) burst(() => false);
  },
  someStay: () => finish(burst((index) => index % 49 === 0)),
});
