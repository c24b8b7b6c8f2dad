// The main entry, with the jobs of library.c, whose build is the first argument.

import assert from "node:assert/strict";
import process from "node:process";
import {
  call,
  type CallOptions,
  configureEngine,
  type EngineOptions,
  Job,
  loadJobs,
  type NativeFunction,
  type NativeStackAllocator,
  run,
  setStackAllocator,
} from "@fermata/async";

const checks = ["check_job", "check_wait_context", "check_driving"] as const;
const jobs = loadJobs(process.argv[2], [...checks, "twice", "refuse", "alloc_stack", "free_stack"]);
const allocator: NativeStackAllocator = { alloc: jobs.alloc_stack, free: jobs.free_stack };
setStackAllocator(allocator);
const engine: EngineOptions = { threads: 2, queueSize: 16 };
assert.deepEqual(configureEngine(engine), engine);

const options: CallOptions = { args: Int32Array.of(21), stackSize: 1 << 17 };
for (const name of checks) assert.equal(await run(jobs[name], options), 0, name);

const twice: NativeFunction = jobs.twice;
assert.equal(twice.name, "twice");
assert.equal(await run(() => call(twice, options)), 42);

const job = new Job(jobs.check_job, options);
await job.run();
assert.deepEqual(job.output, new Uint8Array(Int32Array.of(22).buffer));

await assert.rejects(run(jobs.refuse, { args: new TextEncoder().encode("sold out\0") }), {
  code: "BODY_FAILED",
  message: /sold out/,
});
