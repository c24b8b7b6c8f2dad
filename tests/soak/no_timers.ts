// The soak's last phase, in a process of its own: work with no timer and no top-level `await`.
// Either would wake the event loop, and so hide a lost wake-up. It prints its counts after each
// burst of work, so that watch.ts can tell when it stalls.

import assert from "node:assert/strict";
import { writeSync } from "node:fs";
import { call, Job, JobStatus, run, WaitContext } from "../../mod.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { bodies, ints } from "../support/fixtures.ts";
import { seeded } from "../support/random.ts";

const OFFLOADS = 20;
const args = ints(OFFLOADS);
const { pick } = seeded(1);
const { qsort, usleep } = dlopen("libc.so.6", {
  qsort: {
    parameters: ["buffer", "usize", "usize", "function"],
    result: "void",
    nonblocking: true,
  },
  usleep: { parameters: ["u32"], result: "i32", suspending: true },
}, { cooperative: true }).symbols;
const read = (pointer) => new Deno.UnsafePointerView(pointer).getInt32();
const compare = new AsyncCallback(
  { parameters: ["pointer", "pointer"], result: "i32" },
  (a, b) => Promise.resolve(read(a) - read(b)),
);

/** Each way in which another thread wakes the event loop. TLS is not here, since it sets timers. */
const KINDS = {
  direct: async () => assert.equal(await run(bodies.offload_times, { args }), OFFLOADS),
  async inGenerator() {
    assert.equal(await run(() => call(bodies.offload_times, { args })), OFFLOADS);
  },
  async byFd() {
    using wait = new WaitContext();
    assert.equal(await run(bodies.offload_times, { args, wait }), OFFLOADS);
  },
  async byCallback() {
    using wait = new WaitContext();
    const job = new Job(bodies.offload_times, { args, wait });
    await new Promise((resolve) => {
      wait.callback = () => job.resume() === JobStatus.Paused || resolve();
      wait.callback();
    });
    assert.equal(job.result, OFFLOADS);
  },
  async foreignThread() {
    const values = ints(4, 2, 3, 1);
    await qsort(values, 4n, 4n, compare.pointer);
    assert.deepEqual([...values], [1, 2, 3, 4]);
  },
  cooperative: async () => assert.equal(await usleep(pick([1, 50, 300])), 0),
};

async function workUntil(end) {
  const counts = {};
  do {
    for (const [name, once] of Object.entries(KINDS)) {
      // Mostly one at a time, since any other wake-up makes up for one that is lost.
      const lanes = pick([1, 1, 1, 2, 16]);
      for (let i = 0; i < 10; i++) await Promise.all(Array.from({ length: lanes }, once));
      counts[name] = (counts[name] ?? 0) + 10 * lanes;
      writeSync(1, `${JSON.stringify({ after: name, counts })}\n`);
    }
  } while (Date.now() < end);
  // With nothing to keep it alive the process would also end, so this tells that it has finished.
  writeSync(1, `${JSON.stringify({ isDone: true, counts })}\n`);
}

workUntil(Date.now() + Deno.args[0] * 1000);
