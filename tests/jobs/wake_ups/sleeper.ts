// Has another thread wake the event loop N times, and prints the count as it grows.
//
// A timer or a pending top-level `await` would hide a lost wake-up, so there is neither, and only
// another process can tell that this one hangs.

import assert from "node:assert/strict";
import { writeSync } from "node:fs";
import process from "node:process";
import { JobStatus, WaitContext } from "../../../mod.ts";
import { fixture, paused } from "../../support/fixtures.ts";

const total = Number(process.argv[2]);
const wait = new WaitContext();
let count = 0;

wait.callback = async () => {
  if (++count % 1000 === 0 || count === total) writeSync(1, `${count}\n`);
  // The driver goes idle within these microtasks. After that, only the loop waker can bring the
  // next call.
  for (let i = 0; i < 8; i++) await undefined;
  if (count < total) assert.equal(job.resume(), JobStatus.Paused);
  else wait.close();
};

const job = paused(fixture("wake_ups").request_wake_ups, { wait });
