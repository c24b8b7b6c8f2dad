import { causedBy, FermataError } from "../../../ffi/error.ts";
import { calls, check, connect, host, hot as importedHot, lastValue } from "../../../ffi/host.ts";
import { FiberCode, StartFlag } from "../../../ffi/symbols.ts";
import { isTracing, traceCall } from "../../support/channels.ts";
import { showState } from "../../support/inspect.ts";
import { checkOptions, checkSignal, checkStackSize, wrongType } from "../../support/validate.ts";
import type { Subject } from "../diagnostics/subjects.ts";
import { handleOf, nameOf, type NativeFunction, theJob } from "../load_jobs.ts";
import { owners, waitFor } from "../loop/slots.ts";
import { hostStacks } from "../pool/host_stacks.ts";
import { JobStatus } from "../status.ts";
import { closedError, closedUnderJob, Context } from "../wait/context.ts";
import { contextOf, publicFace, type WaitContext } from "../wait/wait_context.ts";
import { Args } from "./args.ts";
import { Claim, type Controls } from "./claim.ts";
import {
  cancelSlot,
  failureOf,
  type Outcome,
  resumeFiber,
  startFiber,
  takeOutcome,
} from "./fiber.ts";
import { currentRun, type GeneratorBody, GeneratorRun } from "./generator.ts";
import type { JobOptions, JobState, RunOptions } from "./options.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const hot = importedHot;
// The fiber codes of these names are the same numbers.
const { Paused, Finished } = JobStatus;

let controls: Controls<Job<unknown>>;

/**
 * Like `job.wait.ready()` for a paused job with one waiter, but creates no context. The job can no
 * longer be collected, so the caller must run it to its end. With `mayResume`, the driver resumes
 * the job itself, and this resolves only when the job ends or needs TypeScript.
 */
export let untilReady: (job: Job<unknown>, mayResume: boolean) => Promise<void>;

/** Whether a paused native job is on an allocator's block that has been transferred. */
export let hasLostStack: (job: Job<unknown>) => boolean;

/** Sets what dumps show for a paused job. */
export let setSubject: (job: Job<unknown>, subject: Subject) => void;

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
  /** The slot of a paused native body that needs no check before it is resumed, or 0. */
  #fastSlot = 0;
  /** 0 before a native body's first pause or a generator's start, and after the end. */
  #slot = 0;
  #state: JobState = "new";
  /** A native function's handle, or a generator function. */
  readonly #body: number | GeneratorBody<T>;
  #args: Args | undefined;
  readonly #stackSize: number = 0;
  #wait: WaitContext | undefined;
  #context: Context | undefined;
  #ownsContext = true;
  #claim: Claim<Job<unknown>> | undefined;
  #generator: GeneratorRun<T> | undefined;
  #outcome: Outcome<T> | undefined;
  /** Set when the job is failed from within its own run, and acted on when that stops. */
  #pendingFailure: FermataError | undefined;

  static {
    controls = {
      fail: (job, error) => job.#fail(error),
      nameOf: (job) => nameOf(job.#body),
      failureOf: (job, error) => failureOf(job.#body, error),
      wait(job, mayResume) {
        job.#context?.throwUnreported();
        owners.hold(job.#slot, job.#claim!);
        // Only TypeScript can check that its allocator's block has not been transferred.
        waitFor(job.#slot, mayResume && hostStacks === undefined);
      },
    };
    showState(Job, (job) => {
      const { state, result, output, error } = job;
      return { name: nameOf(job.#body), state, result, output, error };
    });
    setSubject = (job, subject) => void (job.#claim!.subject = subject);
    untilReady = (job, mayResume) =>
      job.#slot === 0 ? Promise.resolve() : job.#claim!.untilReady(mayResume);
    hasLostStack = (job) => job.#slot !== 0 && hostStacks?.hasLost(job.#slot) === true;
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
    this.#context = contextOf(wait);
    this.#context.idFor("make a job");
    this.#wait = wait;
    this.#ownsContext = false;
  }

  /** Starts the job or resumes it, until it pauses or ends. Throws if it has ended. */
  resume(): JobStatus {
    const slot = this.#fastSlot;
    if (slot === 0) return this.#state === "new" ? this.#start() : this.#resumeChecked();
    const code = hot.job_resume(hot.host, slot);
    return code === Paused ? Paused : this.#fiberEnded(code);
  }

  /**
   * Resumes the job whenever it is ready, and resolves to its result or rejects with its error. If
   * the pool is full, the job is queued.
   */
  run(options: RunOptions = {}): Promise<T> {
    try {
      checkOptions(options);
      const { signal } = options;
      checkSignal(signal);
      if (this.#claim?.isDriven && !this.#outcome) {
        throw new FermataError("JOB_RUNNING", "Cannot run the job: an earlier run() is pending");
      }
      this.#checkResumable("run");
      if (typeof this.#body !== "number") connect();
      const claim = this.#claim ??= new Claim(this, controls);
      if (!isTracing()) return claim.drive(signal) as Promise<T>;
      return traceCall(nameOf(this.#body), () => claim.drive(signal) as Promise<T>);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Ends the job, unless it has ended. A native body is resumed with its pauses refused, once any
   * offloaded work has ended. A generator runs its `finally` blocks at once, in the caller's
   * `AsyncLocalStorage` context. There `pause` returns false, and `until` and `call` throw.
   */
  cancel(reason?: unknown): void {
    if (this.#outcome) return;
    const message = `${theJob(this.#body)} was cancelled`;
    if (reason === undefined) this.#fail(new FermataError("CANCELLED", message));
    else this.#fail(causedBy("CANCELLED", message, reason));
  }

  /** Calls {@linkcode cancel}. */
  [Symbol.dispose](): void {
    this.cancel();
  }

  /** The job's current state. */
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
    return this.#wait ??= publicFace(this.#openContext());
  }

  /** Kept small, so that V8 inlines it: a plain job that never pauses then costs almost nothing. */
  #start(): JobStatus {
    const body = this.#body;
    if (typeof body !== "number" || (this.#context ?? this.#claim ?? hostStacks)) {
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
    if (this.#context?.isClosed) return this.#end({ error: closedError("start the job") });
    if (typeof body !== "number") return this.#startGenerator(body);
    const context = () => this.#context?.idFor("start the job") ?? 0;
    const flags = this.#claim?.isDriven ? StartFlag.Driven : 0;
    let code: number;
    // An allocator in TypeScript runs during the start, and may try to use this job.
    this.#state = "running";
    try {
      code = startFiber(body, this.#args, context, this.#stackSize, flags);
    } catch (error) {
      return this.#end({ error: error as FermataError });
    }
    return this.#fiberStarted(code);
  }

  #fiberStarted(code: number): JobStatus {
    if (code === FiberCode.NoJobs) return this.#settle("new", JobStatus.NoJobs);
    this.#args = undefined;
    if (code !== FiberCode.Paused) return this.#fiberEnded(code);
    this.#takeSlot(lastValue());
    if (hostStacks === undefined) this.#fastSlot = this.#slot;
    this.#context?.fibersChanged();
    return this.#settle("paused", JobStatus.Paused);
  }

  #startGenerator(body: GeneratorBody<T>): JobStatus {
    const id = this.#context?.idFor("start the job") ?? 0;
    const slot = connect().generator_open(host, id, this.#claim?.isDriven ? 1 : 0);
    if (slot === 0) return JobStatus.NoJobs;
    this.#takeSlot(slot);
    this.#claim!.subject = body;
    const home = { job: this, slot, context: () => this.#context };
    this.#generator = new GeneratorRun(home, body, this.#args?.toBytes());
    return this.#stepGenerator(this.#generator);
  }

  #takeSlot(slot: number): void {
    this.#slot = slot;
    owners.hold(slot, this.#claim ??= new Claim(this, controls));
    // A driven job cannot be dropped.
    if (!this.#claim.isDriven) owners.loosen(slot);
  }

  #resumeChecked(): JobStatus {
    this.#checkResumable("resume");
    if (this.#generator) {
      calls.generator_resumed(host, this.#slot);
      return this.#stepGenerator(this.#generator);
    }
    const code = resumeFiber(this.#slot);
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
    const failure = this.#pendingFailure ?? (this.#context?.isClosed && closedUnderJob());
    if (!failure) return status;
    this.#fail(failure);
    return JobStatus.Error;
  }

  #fiberEnded(code: number): JobStatus {
    const slot = this.#slot;
    this.#slot = this.#fastSlot = 0;
    this.#state = "running";
    return this.#end(takeOutcome(code, this.#body as number, slot) as Outcome<T>);
  }

  #fail(error: FermataError): void {
    if (this.#outcome) return;
    if (this.#generator) this.#generator.cancellation ??= error;
    this.#pendingFailure ??= error;
    if (this.#state === "running") return;
    this.#fastSlot = 0;
    this.#state = "running";
    this.#end({ error: this.#generator?.unwind() ?? error });
  }

  /** Releases the job's resources. A cleanup routine that throws changes the outcome. */
  #end(outcome: Outcome<T>): JobStatus {
    const slot = this.#slot;
    this.#outcome = outcome;
    this.#slot = 0;
    if (this.#generator) this.#generator.hasEnded = true;
    this.#claim?.jobEnded();
    if (slot !== 0) cancelSlot(slot);
    this.#claim = this.#generator = this.#args = undefined;
    this.#context?.fibersChanged();
    const failure = this.#ownsContext ? this.#context?.close() : undefined;
    if (failure && !outcome.error) this.#outcome = { error: failure };
    const { error } = this.#outcome;
    this.#state = !error ? "finished" : error.code === "CANCELLED" ? "cancelled" : "failed";
    return error ? JobStatus.Error : JobStatus.Finished;
  }

  #openContext(): Context {
    const slot = this.#slot;
    // A job that has started may already have a native context.
    const id = slot
      ? check(calls.job_adopt_context(host, slot), "get the wait context")
      : undefined;
    const context = this.#context = new Context(id);
    if (this.#outcome) context.close();
    return context;
  }

  #checkResumable(action: string): void {
    if (this.#state === "new" || this.#state === "paused") return;
    const code = this.#state === "running" ? "JOB_RUNNING" : "JOB_ENDED";
    const message = `${theJob(this.#body)} cannot ${action}: its state is "${this.#state}"`;
    throw new FermataError(code, message, { cause: this.error });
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
  return currentRun()?.home.job as Job<unknown> | undefined;
}
