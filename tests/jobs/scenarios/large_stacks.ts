import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { run, stats } from "../../../mod.ts";
import { bodies, ints, paused } from "../../support/fixtures.ts";
import { scenarios } from "../../support/scenario.ts";

const MIB = 2 ** 20;
const stackSize = 8 * MIB;
const mappings = () => readFileSync("/proc/self/maps", "utf8").split("\n").length;

await scenarios({
  async deepCall() {
    const descend = (kibibytes) => {
      const options = { args: ints(kibibytes), stackSize };
      return Array.from({ length: 20 }, () => paused(bodies.pause_at_depth, options));
    };
    // The second job of each stack, which is trimmed only because of its depth.
    descend(1).forEach((job) => job.resume());
    const jobs = descend(6000);
    const deep = process.memoryUsage.rss();
    jobs.forEach((job) => job.resume());
    assert.deepEqual(jobs.map((job) => job.result), jobs.map(() => 6000));
    assert.equal(stats().idle, 20);
    assert(deep - process.memoryUsage.rss() > 20 * 5 * MIB);
    assert.equal(await run(bodies.pause_at_depth, { args: ints(6000), stackSize }), 6000);
  },

  thousands() {
    paused(bodies.pause_until_cancelled).cancel();
    const memory = process.memoryUsage.rss();
    const start = () => paused(bodies.pause_until_cancelled, { stackSize });
    const jobs = Array.from({ length: 6000 }, start);
    assert(process.memoryUsage.rss() - memory < jobs.length * 32 * 1024);
    // Freeing them in runs would leave a hole for each if their slabs were small.
    const before = mappings();
    jobs.filter((_, index) => index % 12 < 6).forEach((job) => job.cancel());
    assert(mappings() - before < 100);
  },
});
