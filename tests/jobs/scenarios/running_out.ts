import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Job, JobStatus, run } from "../../../mod.ts";
import { bodies, fixture, ints, invoke } from "../../support/fixtures.ts";
import { processStatus } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const MIB = 2 ** 20;
const { limit_memory, take_mappings } = fixture("running_out");
const { pause_until_cancelled, pause_times } = bodies;

/** Starts jobs until one gets no stack, and gives the others. */
function exhaust(stackSize, message) {
  const jobs = [];
  do jobs.push(new Job(pause_until_cancelled, { stackSize })); while (
    jobs.at(-1).resume() === JobStatus.Paused
  );
  const { error } = jobs.pop();
  assert.equal(error.code, "STACK_ALLOCATION_FAILED");
  assert.match(error.message, message);
  return jobs;
}

async function underLimit(resource, field) {
  const limitKib = processStatus(field) + 2048 * 1024;
  assert.equal(invoke(limit_memory, resource, limitKib), 0);
  const jobs = exhaust(8 * MIB, /limit on virtual memory/);
  assert(jobs.length > 64, `only ${jobs.length} jobs got a stack`);
  assert(limitKib - processStatus(field) > 256 * 1024);
  assert.equal(new Uint8Array(100 * MIB).fill(1).at(-1), 1);

  // Their stacks stay idle, and must be freed for one of another size.
  for (const job of jobs) job.cancel();
  assert.equal(await run(pause_times, { args: ints(1), stackSize: 64 * MIB }), 1);
}

await scenarios({
  addressSpace: () => underLimit(0, "VmSize"),
  data: () => underLimit(1, "VmData"),

  crowdedMappings() {
    const limit = Number(readFileSync("/proc/sys/vm/max_map_count", "utf8"));
    // Some systems allow more mappings than they have memory for.
    if (limit > 2 ** 20) return;
    assert.equal(invoke(take_mappings, limit * 3 / 8), 0);
    assert(exhaust(16 * 1024, /max_map_count/).length > limit / 32);
    assert(readFileSync("/proc/self/maps", "utf8").split("\n").length < limit * 15 / 16);
  },
});
