import { causedBy, FermataError } from "../../ffi/error.ts";
import { calls, check, connect, host, hot as importedHot, lastValue } from "../../ffi/host.ts";
import { FiberCode } from "../../ffi/symbols.ts";
import { Args } from "./args.ts";
import { Claim } from "./claim.ts";
import { Driver } from "./driver.ts";
import { type Outcome, startFiber, takeOutcome } from "./fiber.ts";
import { currentRun, type GeneratorBody, GeneratorRun } from "./generator_run.ts";
import { hostStacks } from "./host_stacks.ts";
import type { JobOptions, JobState, RunOptions } from "./job_options.ts";
import { handleOf, type NativeFunction } from "./load_jobs.ts";
import { PausedFiber } from "./paused_fiber.ts";
import { placeFreed } from "./pool_queue.ts";
import { closedError, closedUnderJob, Session } from "./session.ts";
import { JobStatus } from "./status.ts";
import { checkOptions, checkSignal, checkStackSize, wrongType } from "../support/validate.ts";
import { contextFor, sessionOf, type WaitContext } from "./wait_context.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const hot = importedHot;
// The fiber codes of these names are the same numbers.
const { Paused, Finished } = JobStatus;

/**
 * One run of a body that can pause: a native function on a stack of its own, or a generator.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Job, JobStatus, pause } from "@fermata/async";
 *
 * using job = new Job(function* (args) {
 *   yield* pause();
 *   return args[0] * 2;
 * }, { args: Uint8Array.of(21) });
 * assert.equal(job.resume(), JobStatus.Paused);
 * assert.equal(job.resume(), JobStatus.Finished);
 * assert.equal(job.result, 42);
 * ```
 */
export class Job<T = number> implements Disposable {
  /** The handle of a paused native body that needs no check before it is resumed, or 0. */
  #fastFiber = 0;
  #state: JobState = "new";
  /** A native function's handle, or a generator function. */
  readonly #body: number | GeneratorBody<T>;
  #args: Args | undefined;
  readonly #stackSize: number = 0;
  #wait: WaitContext | undefined;
  #session: Session | undefined;
  #ownsSession = true;
  #claim: Claim | undefined;
  #generator: GeneratorRun<T> | undefined;
  #driver: Driver | undefined;
  #outcome: Outcome<T> | undefined;
  /** Set when the job is failed from within its own run, and acted on when that stops. */
  #pendingFailure: FermataError | undefined;

  static {
    Claim.failJob = (job, error) => (job as Job).#fail(error);
    Claim.checkNextResume = (job) => (job as Job).#fastFiber = 0;
  }

  /** Prepares a job. It takes nothing from the pool until it is first resumed. */
  constructor(body: NativeFunction | GeneratorBody<T>, options?: JobOptions) {
    this.#body = typeof body === "function" ? body : handleOf(body);
    if (this.#body === 0) throw wrongType("body", "a function* or a function from loadJobs", body);
    if (options === undefined) return;
    checkOptions(options);
    const { args, stackSize, wait } = options;
    if (args !== undefined) this.#args = new Args(args);
    if (stackSize !== undefined) this.#stackSize = checkStackSize(stackSize);
    if (wait === undefined) return;
    this.#session = sessionOf(wait);
    this.#session.idFor("make a job");
    this.#wait = wait;
    this.#ownsSession = false;
  }

  /** Starts the job or carries on with it, until it pauses or ends. Throws if it has ended. */
  resume(): JobStatus {
    const fiber = this.#fastFiber;
    if (fiber === 0) return this.#state === "new" ? this.#start() : this.#resumeChecked();
    const code = hot.job_resume(hot.host, fiber);
    return code === Paused ? Paused : this.#fiberEnded(code);
  }

  /**
   * Resumes the job whenever it is ready, and resolves to its result or rejects with its error.
   * If the pool is full, it waits its turn.
   */
  run(options: RunOptions = {}): Promise<T> {
    try {
      checkOptions(options);
      const { signal } = options;
      checkSignal(signal);
      if (this.#driver && !this.#outcome) {
        throw new FermataError("JOB_RUNNING", "Cannot run the job: run() is driving it already");
      }
      this.#checkResumable("run");
      if (typeof this.#body !== "number") connect();
      const session = () => this.#openSession();
      this.#driver = new Driver({ session, fail: (error) => this.#fail(error) });
      return this.#driver.run(this, signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Ends the job. A native body is resumed with its pauses refused, once any offloaded work has
   * ended; a generator runs its `finally` blocks. Does nothing to a job that has ended.
   */
  cancel(reason?: unknown): void {
    if (this.#outcome) return;
    const message = "The job was cancelled";
    if (reason === undefined) this.#fail(new FermataError("CANCELLED", message));
    else this.#fail(causedBy("CANCELLED", message, reason));
  }

  /** Calls {@linkcode cancel}. */
  [Symbol.dispose](): void {
    this.cancel();
  }

  /** Where the job is in its life. */
  get state(): JobState {
    return this.#state;
  }

  /** What the body returned, once the job has finished. */
  get result(): T | undefined {
    return this.#outcome?.result;
  }

  /** The bytes that the body set. A native body's arrive when it returns. */
  get output(): Uint8Array<ArrayBuffer> | undefined {
    return this.#outcome?.output ?? this.#generator?.output;
  }

  /** Why the job failed, or that it was cancelled. */
  get error(): FermataError | undefined {
    return this.#outcome?.error;
  }

  /** The context that the job was given, or else its own, which closes when it ends. */
  get wait(): WaitContext {
    return this.#wait ??= contextFor(this.#openSession());
  }

  /** Kept small, so that V8 inlines it: a plain job that never pauses then costs almost nothing. */
  #start(): JobStatus {
    const body = this.#body;
    if (typeof body !== "number" || (this.#session ?? this.#driver ?? hostStacks)) {
      return this.#startInFull();
    }
    // As in `startFiber`. A function shared with it makes a start 4% slower.
    const args = this.#args;
    if (args !== undefined && !args.stage()) return this.#fiberStarted(FiberCode.Failed);
    const code = hot.job_start(hot.host, body, 0, args?.length ?? 0, this.#stackSize, 0);
    if (code !== Finished) return this.#fiberStarted(code);
    this.#args = undefined;
    this.#outcome = { result: lastValue() as T };
    this.#state = "finished";
    return Finished;
  }

  #startInFull(): JobStatus {
    const body = this.#body;
    if (this.#session !== undefined) {
      if (this.#session.store.isClosed) return this.#end({ error: closedError("start the job") });
      this.#session.readiness.resetBackOff();
    }
    if (typeof body !== "number") return this.#startGenerator(body);
    const context = (this.#driver ? this.#openSession() : this.#session)?.store;
    let code: number;
    // An allocator in TypeScript runs during the start, and may try to use this job.
    this.#state = "running";
    try {
      code = startFiber(body, this.#args, context, this.#stackSize, 0);
    } catch (error) {
      return this.#end({ error: error as FermataError });
    }
    return this.#fiberStarted(code);
  }

  #fiberStarted(code: number): JobStatus {
    if (code === FiberCode.NoJobs) return this.#settle("new", JobStatus.NoJobs);
    this.#args = undefined;
    if (code !== FiberCode.Paused) return this.#end(takeOutcome(code) as Outcome<T>);
    const fiber = new PausedFiber(lastValue(), this.#session?.store);
    if (fiber.block === 0) this.#fastFiber = fiber.handle;
    this.#openClaim().fiber = fiber;
    return this.#settle("paused", JobStatus.Paused);
  }

  #startGenerator(body: GeneratorBody<T>): JobStatus {
    if (connect().pool_reserve(host) === 0) return JobStatus.NoJobs;
    const claim = this.#openClaim();
    claim.hasPlace = true;
    const owner = { job: this, claim, session: () => this.#openSession() };
    this.#generator = new GeneratorRun(owner, body, this.#args?.toBytes());
    return this.#stepGenerator(this.#generator);
  }

  #resumeChecked(): JobStatus {
    this.#checkResumable("resume");
    this.#claim!.isDue = false;
    if (this.#generator) {
      if (this.#session) calls.context_resumed(host, this.#session.store.id);
      return this.#stepGenerator(this.#generator);
    }
    const fiber = this.#claim!.fiber!;
    if (fiber.block === 0) this.#fastFiber = fiber.handle;
    const code = fiber.resume();
    return code === FiberCode.Paused ? JobStatus.Paused : this.#fiberEnded(code);
  }

  #stepGenerator(generator: GeneratorRun<T>): JobStatus {
    this.#state = "running";
    const outcome = generator.step();
    if (outcome === undefined) return this.#settle("paused", JobStatus.Paused);
    // It may have ended by throwing from a bad `yield`, with `finally` blocks still to run.
    if (outcome.error) generator.unwind();
    return this.#end(this.#pendingFailure ? { error: this.#pendingFailure } : outcome);
  }

  /** Leaves the running state without having ended. */
  #settle(state: "new" | "paused", status: JobStatus): JobStatus {
    this.#state = state;
    const failure = this.#pendingFailure ?? (this.#session?.store.isClosed && closedUnderJob());
    if (failure) {
      this.#fail(failure);
      return JobStatus.Error;
    }
    // A driven job cannot be dropped: its driver sees it to its end.
    if (!this.#driver) this.#claim?.loosen();
    return status;
  }

  #fiberEnded(code: number): JobStatus {
    const claim = this.#claim!;
    const fiber = claim.fiber!;
    this.#fastFiber = 0;
    this.#state = "running";
    claim.fiber = undefined;
    return this.#end(fiber.end(code) as Outcome<T>);
  }

  #fail(error: FermataError): void {
    if (this.#outcome) return;
    if (this.#generator) this.#generator.cancellation ??= error;
    this.#pendingFailure ??= error;
    if (this.#state === "running") return;
    this.#fastFiber = 0;
    this.#state = "running";
    this.#end({ error: this.#generator?.unwind() ?? error });
  }

  #end(outcome: Outcome<T>): JobStatus {
    this.#outcome = outcome;
    if (this.#claim ?? this.#session ?? this.#driver ?? hostStacks) {
      outcome = this.#release(outcome);
    }
    placeFreed();
    const { error } = outcome;
    this.#state = !error ? "finished" : error.code === "CANCELLED" ? "cancelled" : "failed";
    return error ? JobStatus.Error : JobStatus.Finished;
  }

  /** Gives back all that the job holds. A cleanup routine that throws changes the outcome. */
  #release(outcome: Outcome<T>): Outcome<T> {
    this.#driver?.jobEnded();
    this.#claim?.reclaim();
    hostStacks?.freeReturned();
    this.#claim = this.#generator = this.#args = undefined;
    const error = this.#ownsSession ? this.#session?.close() : undefined;
    return this.#outcome = error && !outcome.error ? { error } : outcome;
  }

  #openClaim(): Claim {
    const claim = this.#claim = new Claim(this);
    if (this.#session) claim.join(this.#session.store);
    return claim;
  }

  #openSession(): Session {
    if (this.#session) return this.#session;
    const fiber = this.#claim?.fiber;
    // A native body that has run may have made a context already.
    const id = fiber && check(calls.job_adopt_context(host, fiber.handle), "get the wait context");
    const session = this.#session = new Session(id);
    if (!this.#driver) session.loosen();
    if (this.#driver && !fiber) session.useDriverCallback();
    fiber?.attach(session.store);
    this.#claim?.join(session.store);
    if (this.#outcome) session.close();
    return session;
  }

  #checkResumable(action: string): void {
    if (this.#state === "new" || this.#state === "paused") return;
    const code = this.#state === "running" ? "JOB_RUNNING" : "JOB_ENDED";
    const message = `Cannot ${action} the job: its state is "${this.#state}"`;
    throw new FermataError(code, message, { cause: this.error });
  }
}

/**
 * Runs a body as a job, and resolves to its result: `new Job(body, options).run(options)`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { run, until } from "@fermata/async";
 *
 * const forever = () => until(new Promise(() => {}));
 * await assert.rejects(run(forever, { signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
 * ```
 */
export function run<T = number>(
  body: NativeFunction | GeneratorBody<T>,
  options?: JobOptions & RunOptions,
): Promise<T> {
  try {
    return new Job(body, options).run(options);
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * The job whose generator is running, if any.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { currentJob, Job, pause } from "@fermata/async";
 *
 * using job = new Job(function* () {
 *   yield* pause();
 *   return currentJob();
 * });
 * assert.equal(await job.run(), job);
 * assert.equal(currentJob(), undefined);
 * ```
 */
export function currentJob(): Job<unknown> | undefined {
  return currentRun()?.owner.job as Job<unknown> | undefined;
}
