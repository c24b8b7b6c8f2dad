import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { isMainThread, Worker } from "node:worker_threads";
import { Job, JobStatus, run, stats } from "../../../mod.ts";
import { bodies, ints, invoke, paused, waiting } from "../../support/fixtures.ts";
import { addressKib } from "../../support/resources.ts";
import { crashWith, scenarios } from "../../support/scenario.ts";

function overflow() {
  paused(bodies.pause_until_cancelled, { stackSize: 65536 });
  const job = new Job(bodies.pause_at_depth, { args: ints(100), stackSize: 65536 });
  return crashWith(() => job.resume());
}

/** Starts jobs until one cannot get a stack, then checks that the pool recovers. */
async function exhaust(stackSize, message, relieve = () => {}) {
  const jobs = [];
  do jobs.push(new Job(bodies.pause_until_cancelled, { stackSize })); while (
    jobs.at(-1).resume() === JobStatus.Paused
  );
  const { error } = jobs.at(-1);
  relieve();
  assert.equal(error.code, "STACK_ALLOCATION_FAILED");
  assert.match(error.message, message);
  for (const job of jobs) job.cancel();
  assert.equal(stats().paused, 0);
  const runs = Array.from({ length: 1000 }, () => run(bodies.pause_times, { args: ints(1) }));
  assert.deepEqual(new Set(await Promise.all(runs)), new Set([1]));
}

// (module (memory 1) (func (export "load") (result i32) (i32.load (i32.const 0x20000))))
const OUT_OF_BOUNDS = Uint8Array.from(
  "00 61 73 6d 01 00 00 00 01 05 01 60 00 01 7f 03 02 01 00 05 03 01 00 01 07 08 01 04 6c 6f 61 64 00 00 0a 0b 01 09 00 41 80 80 08 28 02 00 0b"
    .split(" "),
  (byte) => parseInt(byte, 16),
);

if (!isMainThread) overflow();
else {
  await scenarios({
    overflow,
    overflowInWorker: () => void new Worker(new URL(import.meta.url)),

    noMemory() {
      invoke(waiting.set_limit, 1, addressKib() + 8.5 * 2 ** 20);
      return exhaust(2 ** 30, /memory/i, () => invoke(waiting.set_limit, 1, -1));
    },

    noMappings() {
      const limit = Number(readFileSync("/proc/sys/vm/max_map_count", "utf8"));
      // Some systems allow more mappings than they have memory for.
      if (limit <= 2 ** 20) return exhaust(16 * 1024, /max_map_count/);
    },

    otherTraps() {
      const job = paused(bodies.pause_times, { args: ints(1) });
      const { load } = new WebAssembly.Instance(new WebAssembly.Module(OUT_OF_BOUNDS)).exports;
      for (let i = 0; i < 3; i++) assert.throws(load, WebAssembly.RuntimeError);
      const recurse = () => recurse() + 1;
      assert.throws(recurse, RangeError);
      assert.equal(job.resume(), JobStatus.Finished);
    },
  });
}
