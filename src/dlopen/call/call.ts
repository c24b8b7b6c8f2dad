// Drives one suspending call: resumes its job, and runs each handler that it asks for.

import * as mailbox from "../../../ffi/dlopen/mailbox.ts";
import { ESCAPED, host, native } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import {
  type DumpedState,
  hasLostStack,
  hasTime,
  hostStacks,
  isPauseBlocked,
  type Job,
  JobStatus,
  Queued,
  QueueEntry,
  queueLength,
  setSubject,
  untilReady,
} from "../../jobs/inner.ts";
import { rejectWithCaller } from "../../support/caller_stack.ts";
import { onAbort } from "../../support/on_abort.ts";
import { reportOrphan } from "../../support/report.ts";
import { MAX_INT32 } from "../../support/validate.ts";
import { callFault, fault, nameFunction } from "../callback/faults.ts";
import * as handlers from "../callback/handler.ts";
import type { Handler } from "../callback/handler.ts";
import { enterEpoch, type Epoch, leaveEpoch } from "../epochs.ts";
import * as buffers from "../types/buffers.ts";
import type { Loan } from "../types/buffers.ts";
import type { Operand } from "../types/values.ts";
import * as borrowing from "./borrowers.ts";
import * as fairness from "./fairness.ts";
import { tryLock, waitForLock } from "./lock.ts";
import type { Plan } from "./plan.ts";
import { prepareStorage, WaitingThread } from "./waiting_threads.ts";
import { WatchedCall } from "./watched_call.ts";

// V8 loads an import at each use, and folds only a module's own constants.
//
// These copies save a tenth of a callback's cost.
const { Resuming, firedBlocked, saveCall, setResuming, takeLockWait, withdrawAnswer } = mailbox;
const { isAnyLost, loansOf, lostLoanError } = buffers;
const { borrowers, forgetLostBorrowers } = borrowing;
const { yieldToLoop, shouldYield } = fairness;
const { ignore, isPromise, refuse, takeHandler } = handlers;
const { Error: Failed, Finished, NoJobs, Paused } = JobStatus;

/** Calls that handlers make deeper than this start on a fresh stack, so that it cannot overflow. */
const MAX_NESTING = 64;
const ENDS_WAITS = mailbox.Trait.Interrupts | mailbox.Trait.Forces;
const BLOCKED = "pausing is blocked; unblock it first, or return a plain value";

/** Jobs that must never run again, not even to be cancelled when they are collected. */
const stranded: Job[] = [];
/** The numbers of paused calls. The counter can wrap around while one is paused. */
const underWay = new Set<number>();
let lastNumber = 0;
let nesting = 0;

/** A number that identifies a call to native code. It is never 0. */
export function newCallNumber(): number {
  do lastNumber = lastNumber % MAX_INT32 + 1; while (underWay.has(lastNumber));
  return lastNumber;
}

/** Whether a call may start on this stack. */
export function mayNest(): boolean {
  return nesting < MAX_NESTING;
}

/** Starts or resumes a call's job. */
export function step(job: Job, how: number = Resuming.Yes): JobStatus {
  setResuming(how);
  const status = job.resume();
  setResuming(Resuming.No);
  return status;
}

/** What a call resolves to without `after`, straight after C has returned. */
export function outcomeOf(job: Job, { settings }: Plan, args: unknown[]): unknown {
  const result = settings.callee.result(args);
  return settings.errno ? { result, errno: job.result } : result;
}

/** A call that has paused, or that has to wait before it starts. */
export class Call extends WatchedCall implements borrowing.Borrower {
  readonly epoch: Epoch = enterEpoch();
  readonly #job: Job;
  readonly #plan: Plan;
  /** Keeps alive all that C has been given: the arguments first, then what handlers add. */
  readonly #memory: unknown[];
  #loans: readonly Loan[];
  /** 0 unless the plan needs one. */
  readonly #number: number;
  /** A call that a job makes with pausing blocked inherits the block. */
  readonly #isBlocked = isPauseBlocked();
  #resolve!: (outcome: unknown) => void;
  #reject!: (error: unknown) => void;
  #failure: { error: unknown } | undefined;
  /** The handler whose promise C is waiting for. */
  #awaited: Handler | undefined;
  /** Incremented by an abort, so that the loop that awaits the old handler exits. */
  #generation = 0;
  /** Whether the library has paused by itself, and not in a callback. */
  #isInOwnPause = false;
  /** Whether the last callback was fired where a promise cannot be waited for. */
  #firedBlocked = false;
  /** Set while the call's thread waits for a handler. */
  #wait: WaitingThread | undefined;
  #lockHold: Disposable | undefined;
  #threadHold: Disposable | undefined;
  #queueEntry: QueueEntry | undefined;
  #stopListening: (() => void) | undefined;

  constructor(job: Job, plan: Plan, args: unknown[], loans: readonly Loan[], number: number) {
    super();
    this.#job = job;
    this.#plan = plan;
    this.#memory = args;
    this.#loans = loans;
    this.#number = number;
    if (number !== 0) underWay.add(number);
  }

  /** Continues from the job's first status, which is `NoJobs` if it has not started. */
  run(status: JobStatus): Promise<unknown> {
    const promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    const { signal } = this.#plan.settings;
    if (signal) this.#listen(signal);
    nesting++;
    try {
      if (status === NoJobs) void this.#start();
      else this.#driveFromStart(status);
    } finally {
      nesting--;
    }
    return promise;
  }

  get name(): string {
    return this.#plan.settings.callee.name;
  }

  protected get isAwaitingHandler(): boolean {
    return this.#awaited !== undefined;
  }

  protected get awaiterName(): string {
    return this.#awaitEach.name;
  }

  describe(nativeWait = "its thread"): [DumpedState, string] | undefined {
    const { queue, isOnThread } = this.#plan;
    if (this.wanted) return ["queued", "CallLock"];
    if (this.#job.state === "new") {
      return queue && !this.#threadHold ? ["queued", "CallThread"] : undefined;
    }
    if (!this.#isInOwnPause) return ["paused", "handler"];
    return isOnThread ? ["thread", nativeWait] : undefined;
  }

  /** Unless pausing is blocked, only the call's own signal resumes C before its handler ends. */
  override get signal(): AbortSignal {
    const { signal } = this.#plan.settings;
    if (signal === undefined) return super.signal;
    return this.#firedBlocked ? AbortSignal.any([signal, super.signal]) : signal;
  }

  override admit(operands: readonly Operand[], args: readonly unknown[]): void {
    const lent = loansOf(operands, args, true).filter(({ buffer, end }) =>
      !this.#loans.some((known) => known.buffer === buffer && known.end >= end)
    );
    if (lent.length > 0) this.#loans = [...this.#loans, ...lent];
  }

  hasLostMemory(): boolean {
    return isAnyLost(this.#loans) || hasLostStack(this.#job);
  }

  keep(memory: unknown): void {
    if (this.#memory.at(-1) !== memory) this.#memory.push(memory);
  }

  /** Waits for the lock, for its `CallThread`, and then for a place in the pool. */
  async #start(): Promise<void> {
    const { settings: { lock, signal, callee }, queue, isOnThread } = this.#plan;
    const restoreCall = saveCall(callee.signature.end);
    let queued: Queued | undefined;
    try {
      const loading = isOnThread && prepareStorage();
      if (loading) await loading;
      if (lock && !(this.#lockHold = tryLock(lock, this))) {
        queued = new Queued(this);
        this.#lockHold = await waitForLock(lock, this, signal);
        // Otherwise all the calls queued on a lock would run in one chain of microtasks, and starve
        // I/O.
        if (!hasTime()) await yieldToLoop();
      }
      if (queue && !(this.#threadHold = queue.tryAcquire())) {
        queued ??= new Queued(this);
        this.#threadHold = await queue.acquire(signal);
      }
    } catch (error) {
      this.#fail(error);
    }
    queued?.leave();
    if (nesting > MAX_NESTING) await undefined;
    let status: JobStatus = NoJobs;
    for (let isFirst = queueLength() === 0; !this.#failure; isFirst = true) {
      restoreCall();
      if (isFirst && (status = this.#resume()) !== NoJobs) break;
      await new Promise<void>((resolve) =>
        (this.#queueEntry ??= new QueueEntry(this)).onFirst = resolve
      );
    }
    this.#queueEntry?.leave();
    this.#driveFromStart(status);
  }

  #driveFromStart(status: JobStatus): void {
    if (status === Paused) setSubject(this.#job, this);
    this.#drive(status);
  }

  #drive(status: JobStatus): void {
    const pending = this.#advance(status);
    if (pending !== undefined) void this.#awaitEach(pending);
  }

  /** Kept small, since all its variables are saved and restored at each `await`. */
  async #awaitEach(pending: PromiseLike<unknown> | undefined): Promise<void> {
    const generation = this.#generation;
    while (pending !== undefined) {
      try {
        const value = await pending;
        if (shouldYield()) await yieldToLoop();
        if (generation !== this.#generation) return;
        this.#answer(this.#awaited, value);
      } catch (error) {
        const isOfJob = this.#isInOwnPause && error instanceof FermataError;
        if (generation === this.#generation) this.#fail(isOfJob ? callFault(error) : error);
        if (shouldYield()) await yieldToLoop();
        if (generation !== this.#generation) return;
      }
      this.#awaited = undefined;
      pending = this.#advance(this.#resume(Resuming.Timed));
    }
  }

  /** Runs handlers and C in turn, until the call ends or there is a promise to wait for. */
  #advance(status: JobStatus): PromiseLike<unknown> | undefined {
    for (; status === Paused; status = this.#resume()) {
      const handler = takeHandler();
      this.#isInOwnPause = handler === undefined;
      if (handler === undefined) {
        if (!takeLockWait()) return this.#untilReady();
        forgetLostBorrowers();
        continue;
      }
      if (this.#isSkipped(handler)) continue;
      try {
        this.#firedBlocked = firedBlocked() || this.#isBlocked;
        const value = this.#plan.isOnThread ? this.#invokeForThread(handler) : handler.invoke(this);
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

  /**
   * Waits for a job that paused outside a callback: by fermata.h, in a blocking call, or for its
   * thread.
   */
  #untilReady(): Promise<void> {
    const { isDriven, isOnThread, settings } = this.#plan;
    const isBorrower = this.#loans.length > 0 || hostStacks !== undefined;
    if (isBorrower && !isOnThread && settings.cooperation) borrowers.set(this.#number, this);
    if (!isOnThread) this.noteOwnPause();
    // Only TypeScript can check that a buffer is still attached before the fiber resumes.
    return untilReady(this.#job, isDriven && (isOnThread || this.#loans.length === 0));
  }

  #invokeForThread(handler: Handler): unknown {
    this.#wait = new WaitingThread(this.#number, this.#plan.queue);
    return this.#wait.run(() => handler.invoke(this));
  }

  #isSkipped(handler: Handler): boolean {
    return this.#failure !== undefined && !handler.isCleanup;
  }

  #answer(handler: Handler | undefined, value: unknown): void {
    if (handler !== undefined && !this.#isSkipped(handler)) handler.answer(value, this);
  }

  /** Resumes C, unless memory that it uses is gone. */
  #resume(how: number = Resuming.Yes): JobStatus {
    if (this.#wait !== undefined) this.#endWait();
    if (this.handlerWait !== undefined) this.endHandlerWait();
    return isAnyLost(this.#loans) ? this.#abandon() : step(this.#job, how);
  }

  #endWait(): void {
    this.#wait?.end();
    this.#wait = undefined;
  }

  #abandon(): JobStatus {
    this.#fail(fault(lostLoanError()));
    // Cancelling is safe in a callback, which then never returns to C. A library's own pause would
    // return.
    if (this.#isInOwnPause && !this.#plan.isOnThread) stranded.push(this.#job);
    else this.#job.cancel();
    return Failed;
  }

  #listen(signal: AbortSignal): void {
    // C resumes a microtask later, since the handler itself may abort while it still uses C's
    // pointers. Chaining the promise here keeps the caller's `AsyncLocalStorage` context.
    let interrupt: () => void;
    new Promise<void>((resolve) => interrupt = resolve).then(() => this.#drive(this.#resume()));
    this.#stopListening = onAbort(signal, () => {
      this.#fail(signal.reason);
      this.#queueEntry?.onFirst?.();
      if (this.#plan.traits & ENDS_WAITS) native.call_abort(host, this.#number);
      if (this.#awaited === undefined || this.#awaited.isCleanup) return;
      this.#awaited = undefined;
      this.#generation++;
      interrupt();
    });
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
  }

  #end(status: JobStatus): void {
    if (status === Failed) {
      this.#fail(this.#job.error && callFault(this.#job.error));
      // C never took this answer. Left in the mailbox, it would replace the next callback's
      // `onError`.
      withdrawAnswer();
    }
    const hasReturned = status === Finished && this.#job.result !== ESCAPED;
    const { settings: { callee }, queue, holdsThread, isOnThread } = this.#plan;
    if (status === Finished && !hasReturned) callee.release(this.#memory, false);
    if (hasReturned && holdsThread && isOnThread) this.#settleOnThread();
    else this.#settle(hasReturned);
    if (this.#number !== 0) {
      underWay.delete(this.#number);
      if (borrowers.size > 0) borrowers.delete(this.#number);
      if (!hasReturned || holdsThread) native.call_forget(host, this.#number);
    }
    this.#stopListening?.();
    this.#lockHold?.[Symbol.dispose]();
    this.#threadHold?.[Symbol.dispose]();
    queue?.leave();
    this.end();
    leaveEpoch(this.epoch);
  }

  #settle(hasReturned: boolean): void {
    const { callee, after } = this.#plan.settings;
    if (this.#failure) {
      const { error } = this.#failure;
      if (hasReturned) this.#discardResult();
      if (!nameFunction(error, callee.name)) return this.#reject(error);
      return rejectWithCaller(this.#resolve, this.#reject, error);
    }
    if (!hasReturned) return rejectWithCaller(this.#resolve, this.#reject, callee.escapedError());
    try {
      const outcome = outcomeOf(this.#job, this.#plan, this.#memory);
      this.#resolve(after ? after(outcome) : outcome);
    } catch (error) {
      this.#reject(error);
    }
  }

  /** The ordinary calls of `after` and `discard`, and those that free, run on the call's thread. */
  #settleOnThread(): void {
    this.#wait = new WaitingThread(this.#number, undefined);
    try {
      this.#wait.run(() => this.#settle(true));
    } finally {
      this.#endWait();
    }
  }

  #discardResult(): void {
    const { callee, discard } = this.#plan.settings;
    if (discard === undefined) return callee.release(this.#memory, true);
    try {
      const outcome = discard(callee.result(this.#memory));
      if (isPromise(outcome)) outcome.then(undefined, reportOrphan);
    } catch (error) {
      reportOrphan(error);
    }
  }
}
