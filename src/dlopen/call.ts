// Drives one suspending call: resumes its job, and runs each handler that it asks for.

import * as mailbox from "../../ffi/dlopen/mailbox.ts";
import { ESCAPED } from "../../ffi/dlopen/native.ts";
import { FermataError } from "../../ffi/error.ts";
import {
  isPauseBlocked,
  type Job,
  JobStatus,
  queueLength,
  Ticket,
  untilReady,
} from "../jobs/inner.ts";
import { onAbort } from "../support/on_abort.ts";
import { reportOrphan } from "../support/report.ts";
import * as watching from "./buffers.ts";
import type { Callee } from "./callee.ts";
import { Caller } from "./caller.ts";
import { abortWaits, endCooperation, holdTicket } from "./cooperative.ts";
import { enterEpoch, leaveEpoch } from "./epochs.ts";
import * as fairness from "./fairness.ts";
import * as handlers from "./handler.ts";
import type { Handler } from "./handler.ts";
import { type CallLock, tryLock } from "./lock.ts";
import type { Slot } from "./values.ts";

// V8 loads an import at each use, and folds only a module's own constants: a tenth of a callback.
const { firedBlocked, saveCall, setDriving, withdrawAnswer } = mailbox;
const { isAnyTransferred, transferables } = watching;
const { giveWay, shouldGiveWay } = fairness;
const { ignore, isPromise, refuse, takeHandler } = handlers;
const { Error: Failed, Finished, NoJobs, Paused } = JobStatus;

/** All that a call needs to know, but for its arguments. */
export interface Plan {
  readonly callee: Callee;
  readonly signal: AbortSignal | undefined;
  readonly lock: CallLock | undefined;
  readonly errno: boolean;
  readonly discard: ((result: unknown) => unknown) | undefined;
}

/** Calls that handlers make deeper than this start on a fresh stack, so that it cannot overflow. */
const MAX_NESTING = 64;
const BLOCKED = "pausing is blocked; unblock it first, or return a plain value";

/** Jobs that must never run again, not even to be cancelled when they are collected. */
const stranded: Job[] = [];
let nesting = 0;

/**
 * Runs a foreign call's job to its end. Throws or rejects with its first failure.
 * `cooperation` is the ticket of a cooperative call, or else 0.
 */
export function runCall(
  job: Job,
  plan: Plan,
  args: unknown[],
  buffers: readonly ArrayBuffer[],
  cooperation: number,
): Promise<unknown> {
  const mayStart = plan.lock === undefined && queueLength() === 0 && nesting < MAX_NESTING;
  const status = mayStart ? step(job) : NoJobs;
  if (status === Finished && job.result !== ESCAPED) {
    return Promise.resolve(outcomeOf(job, plan, args));
  }
  nesting++;
  try {
    return new Call(job, plan, args, buffers, cooperation).run(status);
  } finally {
    nesting--;
  }
}

function step(job: Job): JobStatus {
  setDriving(true);
  const status = job.resume();
  setDriving(false);
  return status;
}

function outcomeOf(job: Job, plan: Plan, args: unknown[]): unknown {
  const result = plan.callee.result(args);
  return plan.errno ? { result, errno: job.result } : result;
}

/** A call that has paused, or that has to wait before it starts. */
class Call extends Caller {
  readonly #job: Job;
  readonly #plan: Plan;
  /** Keeps alive all that C has been given: the arguments first, then what handlers add. */
  readonly #memory: unknown[];
  /** Those of the arguments' buffers that could be transferred. */
  #buffers: readonly ArrayBuffer[];
  readonly #cooperation: number;
  readonly #epoch = enterEpoch();
  /** A call that a job makes with pausing blocked inherits the block. */
  readonly #isBlocked = isPauseBlocked();
  #resolve!: (outcome: unknown) => void;
  #reject!: (error: unknown) => void;
  #failure: { error: unknown } | undefined;
  /** The handler whose promise C is waiting for. */
  #awaited: Handler | undefined;
  /** Tells the loop that awaits a handler that an abort has put another in its place. */
  #turn = 0;
  /** Whether the library has paused by itself, and not in a callback. */
  #isInOwnPause = false;
  /** Whether the last callback was fired where a promise cannot be waited for. */
  #firedBlocked = false;
  #hold: Disposable | undefined;
  #ticket: Ticket | undefined;
  #stopListening: (() => void) | undefined;

  constructor(
    job: Job,
    plan: Plan,
    args: unknown[],
    buffers: readonly ArrayBuffer[],
    cooperation: number,
  ) {
    super();
    this.#job = job;
    this.#plan = plan;
    this.#memory = args;
    this.#buffers = buffers;
    this.#cooperation = cooperation;
    if (cooperation !== 0) holdTicket(cooperation);
  }

  run(status: JobStatus): Promise<unknown> {
    const promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    const { signal } = this.#plan;
    if (signal) this.#listen(signal);
    if (status === NoJobs) void this.#start();
    else this.#drive(status);
    return promise;
  }

  /** Unless pausing is blocked, only the call's own signal makes C go on without a handler. */
  override get signal(): AbortSignal {
    const { signal } = this.#plan;
    if (signal === undefined) return super.signal;
    return this.#firedBlocked ? AbortSignal.any([signal, super.signal]) : signal;
  }

  override admit(slots: readonly Slot[], args: readonly unknown[]): void {
    const lent = transferables(slots, args);
    if (lent.length > 0) this.#buffers = [...new Set([...this.#buffers, ...lent])];
  }

  keep(memory: unknown): void {
    if (this.#memory.at(-1) !== memory) this.#memory.push(memory);
  }

  /** Waits for the lock, and then for a place in the pool. */
  async #start(): Promise<void> {
    const { lock, signal, callee } = this.#plan;
    const restoreCall = saveCall(callee.signature.end);
    if (nesting > MAX_NESTING) await undefined;
    try {
      if (lock) this.#hold = tryLock(lock) ?? await lock.acquire({ signal });
    } catch (error) {
      this.#fail(error);
    }
    let status: JobStatus = NoJobs;
    for (let isFirst = queueLength() === 0; !this.#failure; isFirst = true) {
      restoreCall();
      if (isFirst && (status = this.#resume()) !== NoJobs) break;
      await new Promise<void>((resolve) => (this.#ticket ??= new Ticket()).onTurn = resolve);
    }
    this.#ticket?.leave();
    this.#drive(status);
  }

  #drive(status: JobStatus): void {
    const pending = this.#advance(status);
    if (pending !== undefined) void this.#awaitEach(pending);
  }

  /** Kept small, since all its variables are saved and restored at each `await`. */
  async #awaitEach(pending: PromiseLike<unknown> | undefined): Promise<void> {
    const turn = this.#turn;
    while (pending !== undefined) {
      try {
        const value = await pending;
        if (shouldGiveWay()) await giveWay();
        if (turn !== this.#turn) return;
        this.#answer(this.#awaited, value);
      } catch (error) {
        if (turn !== this.#turn) return;
        this.#fail(error);
      }
      this.#awaited = undefined;
      pending = this.#advance(this.#resume());
    }
  }

  /** Runs handlers and C in turn, until the call ends or there is a promise to wait for. */
  #advance(status: JobStatus): PromiseLike<unknown> | undefined {
    for (; status === Paused; status = this.#resume()) {
      const handler = takeHandler();
      this.#isInOwnPause = handler === undefined;
      // The library has paused by itself: with fermata.h, or where it would have blocked.
      if (handler === undefined) return untilReady(this.#job);
      if (this.#isSkipped(handler)) continue;
      try {
        this.#firedBlocked = firedBlocked() || this.#isBlocked;
        const value = handler.invoke(this);
        if (!isPromise(value)) this.#answer(handler, value);
        else if (this.#firedBlocked) throw refuse(value, this, BLOCKED);
        else if (this.#isSkipped(handler)) ignore(value);
        else {
          this.#awaited = handler;
          return value;
        }
      } catch (error) {
        this.#fail(error);
      }
    }
    this.#end(status);
  }

  #isSkipped(handler: Handler): boolean {
    return this.#failure !== undefined && !handler.isCleanup;
  }

  #answer(handler: Handler | undefined, value: unknown): void {
    if (handler !== undefined && !this.#isSkipped(handler)) handler.answer(value, this);
  }

  /** Lets C go on, unless memory that it uses is gone. */
  #resume(): JobStatus {
    return isAnyTransferred(this.#buffers) ? this.#abandon() : step(this.#job);
  }

  #abandon(): JobStatus {
    const message = `Cannot finish ${this.#plan.callee.name}: a buffer argument was transferred`;
    this.#fail(new FermataError("BUFFER_DETACHED", message));
    // A callback does not return to C in a cancelled job, but a library's own pause does.
    if (this.#isInOwnPause) stranded.push(this.#job);
    else this.#job.cancel();
    return Failed;
  }

  #listen(signal: AbortSignal): void {
    // C goes on a microtask later, since it may be the handler that aborts, with C's pointers still
    // in hand. Chained here, it does so in the caller's `AsyncLocalStorage` context.
    let interrupt: () => void;
    new Promise<void>((resolve) => interrupt = resolve).then(() => this.#drive(this.#resume()));
    this.#stopListening = onAbort(signal, () => {
      this.#fail(signal.reason);
      this.#ticket?.onTurn?.();
      if (this.#cooperation !== 0) abortWaits(this.#cooperation);
      if (this.#awaited === undefined || this.#awaited.isCleanup) return;
      this.#awaited = undefined;
      this.#turn++;
      interrupt();
    });
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
  }

  #end(status: JobStatus): void {
    if (status === Failed) {
      this.#fail(this.#job.error);
      // C has not taken its answer, which the next callback to fail would get for its own.
      withdrawAnswer();
    }
    const hasReturned = status === Finished && this.#job.result !== ESCAPED;
    if (this.#cooperation !== 0) endCooperation(this.#cooperation, hasReturned);
    if (hasReturned && this.#failure) this.#discardResult();
    try {
      if (this.#failure) throw this.#failure.error;
      if (this.#job.result === ESCAPED) throw this.#plan.callee.escapedError();
      this.#resolve(outcomeOf(this.#job, this.#plan, this.#memory));
    } catch (error) {
      this.#reject(error);
    }
    this.#stopListening?.();
    this.#hold?.[Symbol.dispose]();
    this.end();
    leaveEpoch(this.#epoch);
  }

  #discardResult(): void {
    const { callee, discard } = this.#plan;
    try {
      const outcome = discard?.(callee.result(this.#memory));
      if (isPromise(outcome)) outcome.then(undefined, reportOrphan);
    } catch (error) {
      reportOrphan(error);
    }
  }
}
