import assert from "node:assert/strict";
import { Job, JobStatus, WaitContext } from "../mod.ts";
import { compare } from "./support/compare.ts";
import { bodies, openLibcryptoLoops } from "./support/libraries.ts";

const ROUNDS = 100_000;
const LIBCRYPTO = "libcrypto from C";
const libcrypto = openLibcryptoLoops();

const resumeAndPause = {
  name: LIBCRYPTO,
  run: () => assert.equal(libcrypto.resume_and_pause(ROUNDS), ROUNDS),
};

const paused = new Job(bodies.pause_forever, { wait: new WaitContext() });
compare("job.resume() of a job that pauses again", { operations: ROUNDS, target: 8 }, () => {
  let good = 0;
  for (let i = 0; i < ROUNDS; i++) if (paused.resume() === JobStatus.Paused) good++;
  assert.equal(good, ROUNDS);
}, resumeAndPause);

// The last job resumed needs no look-up, so this is the general case.
const pair = [paused, new Job(bodies.pause_forever, { wait: new WaitContext() })];
compare("The same with two jobs in turn", { operations: ROUNDS }, () => {
  let good = 0;
  for (let i = 0; i < ROUNDS; i++) if (pair[i & 1].resume() === JobStatus.Paused) good++;
  assert.equal(good, ROUNDS);
}, resumeAndPause);

compare("new Job and resume() to the finish", { operations: ROUNDS, target: 2 }, () => {
  let good = 0;
  for (let i = 0; i < ROUNDS; i++) {
    if (new Job(bodies.finish).resume() === JobStatus.Finished) good++;
  }
  assert.equal(good, ROUNDS);
}, {
  name: LIBCRYPTO,
  run: () => assert.equal(libcrypto.start_and_finish(ROUNDS, null, 0), ROUNDS),
});

const args = new Uint8Array(16);
compare("The same with 16 bytes of arguments", { operations: ROUNDS }, () => {
  let good = 0;
  for (let i = 0; i < ROUNDS; i++) {
    if (new Job(bodies.finish, { args }).resume() === JobStatus.Finished) good++;
  }
  assert.equal(good, ROUNDS);
}, {
  name: LIBCRYPTO,
  run: () => assert.equal(libcrypto.start_and_finish(ROUNDS, args, args.length), ROUNDS),
});
