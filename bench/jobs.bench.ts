import assert from "node:assert/strict";
import { Job, JobStatus, run, WaitContext } from "../mod.ts";
import { compare } from "./support/compare.ts";
import { bodies, bodiesPath, openLibcryptoLoops } from "./support/libraries.ts";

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

const IN_FLIGHT = 1000;
const REQUESTS_EACH = 50;
const { nothing } = Deno.dlopen(bodiesPath, {
  nothing: { parameters: ["pointer"], result: "void", nonblocking: true },
}).symbols;

async function inFlight(lane: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
}

const nonblocking = {
  name: "nonblocking FFI",
  run: () =>
    inFlight(async () => {
      for (let i = 0; i < REQUESTS_EACH; i++) await nothing(null);
    }),
};
const operations = IN_FLIGHT * REQUESTS_EACH;

compare("Empty engine requests, 1,000 jobs in flight", { operations, target: 5 }, () => {
  const args = Int32Array.of(REQUESTS_EACH);
  return inFlight(async () => assert.equal(await run(bodies.offload_nothing, { args }), args[0]));
}, nonblocking);

compare("The same with a new job for each request", { operations }, () => {
  const args = Int32Array.of(1);
  return inFlight(async () => {
    for (let i = 0; i < REQUESTS_EACH; i++) await run(bodies.offload_nothing, { args });
  });
}, nonblocking);
