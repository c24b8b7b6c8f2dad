// What a generator body can do to its own job.

import { FermataError } from "../../../ffi/error.ts";
import { calls, check, host, lastValue } from "../../../ffi/host.ts";
import { FiberCode, StartFlag } from "../../../ffi/symbols.ts";
import { Args } from "./args.ts";
import {
  callees,
  cancelCallee,
  type Outcome,
  resumeFiber,
  startFiber,
  takeOutcome,
} from "./fiber.ts";
import { currentRun, type GeneratorRun, PAUSE, type Pausing } from "./generator.ts";
import { startPump } from "../loop/event_loop.ts";
import type { Bytes, CallOptions } from "./options.ts";
import { handleOf, type NativeFunction } from "../load_jobs.ts";
import { checkOptions, checkStackSize, copyBytes, wrongType } from "../../support/validate.ts";

/**
 * Returns to whoever resumed the job, until it is resumed again. Outside a job, or with pausing
 * blocked, it returns at once. It gives false only in the `finally` block of a cancelled job.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Job, JobStatus, pause } from "@fermata/async";
 *
 * using job = new Job(function* () {
 *   yield* pause();
 * });
 * assert.equal(job.resume(), JobStatus.Paused);
 * assert.equal(job.resume(), JobStatus.Finished);
 * ```
 */
export function* pause(): Pausing<boolean> {
  const run = currentRun();
  if (run !== undefined && (run.blocks === 0 || run.cancellation)) yield PAUSE;
  return run?.cancellation === undefined;
}

/**
 * Pauses until a promise settles, then gives its value or throws its reason.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { run, until } from "@fermata/async";
 *
 * const text = await run(function* () {
 *   return yield* until(new Response("hello").text());
 * });
 * assert.equal(text, "hello");
 * ```
 */
export function* until<T>(promise: T): Pausing<Awaited<T>> {
  let settled: (() => Awaited<T>) | undefined;
  let wake: (() => void) | undefined;
  // Before anything can throw, so that a rejection is never left unhandled.
  Promise.resolve(promise).then(
    (value) => (settled = () => value, wake?.()),
    (reason) => (settled = () => rethrow(reason), wake?.()),
  );
  const run = liveRun("wait for a promise");
  if (run.blocks > 0) {
    throw new FermataError("PAUSE_BLOCKED", "Cannot wait for a promise: pausing is blocked");
  }
  const { slot } = run.home;
  wake = () => {
    // An abandoned body has not run the `finally` block below.
    if (run.hasEnded) return;
    calls.generator_notify(host, slot);
    startPump();
  };
  calls.generator_set_awaiting(host, slot, 1);
  try {
    while (settled === undefined) yield PAUSE;
  } finally {
    wake = undefined;
    if (!run.hasEnded) calls.generator_set_awaiting(host, slot, 0);
  }
  return settled();
}

/**
 * Runs a native body within the current job, sharing its wait context, its place in the pool and
 * its pause block. Gives the body's return value; any output becomes the job's.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { call, currentJob, loadJobs, run } from "@fermata/async";
 *
 * const { digest } = loadJobs("./rust/target/release/libdigest.so", ["digest"]);
 * const hash = await run(function* () {
 *   yield* call(digest, { args: new TextEncoder().encode("/dev/null") });
 *   return currentJob()!.output;
 * });
 * assert.equal(hash?.length, 32);
 * ```
 */
export function* call(body: NativeFunction, options: CallOptions = {}): Pausing<number> {
  if (handleOf(body) === 0) throw wrongType("body", "a function from loadJobs", body);
  checkOptions(options);
  const args = options.args === undefined ? undefined : new Args(options.args);
  const stackSize = options.stackSize === undefined ? 0 : checkStackSize(options.stackSize);
  const run = liveRun(`call ${body.name}`);
  const { slot, context } = run.home;
  if (callees.has(slot)) {
    const message = `Cannot call ${body.name}: the job has not finished an earlier call()`;
    throw new FermataError("JOB_RUNNING", message);
  }
  const flags = StartFlag.SharesPlace | (run.blocks > 0 ? StartFlag.Blocked : 0);
  const contextId = () =>
    context()?.idFor("start the job") ??
      check(calls.generator_context(host, slot), `call ${body.name}`);
  let code = startFiber(handleOf(body), args, contextId, stackSize, flags);
  if (code !== FiberCode.Paused) return deliver(run, takeOutcome(code, handleOf(body)));

  const callee = lastValue();
  const isCalling = () => !run.hasEnded && callees.get(slot) === callee;
  callees.set(slot, callee);
  calls.generator_set_awaiting(host, slot, 1);
  context()?.fibersChanged();
  try {
    while (code === FiberCode.Paused) {
      yield PAUSE;
      if (!isCalling()) throw notInJob(`resume ${body.name}`);
      code = resumeFiber(callee);
    }
    callees.delete(slot);
    return deliver(run, takeOutcome(code, handleOf(body), callee));
  } finally {
    if (isCalling()) cancelCallee(slot);
    if (!run.hasEnded) calls.generator_set_awaiting(host, slot, 0);
    context()?.fibersChanged();
  }
}

/**
 * Makes {@linkcode pause} return at once, until a matching {@linkcode unblockPause}. Calls nest,
 * and the block ends with the job. Outside a job it does nothing.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { blockPause, Job, JobStatus, pause, unblockPause } from "@fermata/async";
 *
 * using job = new Job(function* () {
 *   blockPause();
 *   yield* pause();
 *   unblockPause();
 * });
 * assert.equal(job.resume(), JobStatus.Finished);
 * ```
 */
export function blockPause(): void {
  const run = currentRun();
  if (run) run.blocks++;
}

/** Undoes one {@linkcode blockPause}, which has an example. */
export function unblockPause(): void {
  const run = currentRun();
  if (run && run.blocks > 0) run.blocks--;
}

/**
 * Copies bytes to the current job's `output`, replacing any set before.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Job, pause, setOutput } from "@fermata/async";
 *
 * using job = new Job(function* (args) {
 *   yield* pause();
 *   setOutput(args.reverse());
 * }, { args: Uint8Array.of(1, 2) });
 * await job.run();
 * assert.deepEqual(job.output, Uint8Array.of(2, 1));
 * ```
 */
export function setOutput(bytes: Bytes): void {
  const run = currentRun();
  if (run === undefined) throw notInJob("set the output");
  run.output = copyBytes("bytes", bytes);
}

/** The current run, if it may still start something. */
function liveRun(action: string): GeneratorRun<unknown> {
  const run = currentRun();
  if (run === undefined) throw notInJob(action);
  if (run.cancellation) throw run.cancellation;
  return run;
}

function deliver(run: GeneratorRun<unknown>, { result, output, error }: Outcome<number>): number {
  if (error) throw error;
  run.output = output ?? run.output;
  return result!;
}

function notInJob(action: string): FermataError {
  return new FermataError("NOT_IN_JOB", `Cannot ${action}: no job is running`);
}

function rethrow(reason: unknown): never {
  throw reason;
}
