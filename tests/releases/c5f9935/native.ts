// The jobs that this release's library.c adds. Its build is the first argument.

import assert from "node:assert/strict";
import process from "node:process";
import { loadJobs, run } from "@fermata/async";

const jobs = loadJobs(process.argv[2], ["check_poll", "leave"]);
assert.equal(await run(jobs.check_poll), 0);
assert.equal(await run(jobs.leave, { args: Int32Array.of(7) }), 7);
