// Handles events from outside this thread's calls: callbacks fired on other threads or in jobs that
// are not suspending calls, and the results of nonblocking calls.

import {
  answerWithAbandon,
  eventSubject,
  requestingAsker,
  requestingCall,
  saveCall,
} from "../../../ffi/dlopen/mailbox.ts";
import { host, native, QueuedEvent } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import { beginSlice, hasTime, schedule } from "../../jobs/inner.ts";
import { retrace } from "../../support/caller_stack.ts";
import { reportOrphan } from "../../support/report.ts";
import { Caller } from "./caller.ts";
import { enterEpoch, leaveEpoch } from "../epochs.ts";
import { entryPoints } from "../host.ts";
import { isAnyLost, type Loan, lostLoanError } from "../types/buffers.ts";
import { fault, nameFunction } from "./faults.ts";
import { isPromise, takeHandler } from "./handler.ts";

/** A nonblocking call that is under way. */
interface NonblockingCall {
  readonly name: string;
  /** What must stay alive until it ends. */
  readonly memory: unknown[];
  readonly loans: readonly Loan[];
  /** Runs an action in the next microtask, in the `AsyncLocalStorage` context of its caller. */
  inContext(action: () => void): void;
  /**
   * Why C's frames were dropped: what the handler of a `noReturn` callback threw, or a detached
   * buffer.
   */
  failure: { error: unknown } | undefined;
  /** Settles the call. If C has returned, the result is in the mailbox. */
  end(event: number): void;
}

/** The nonblocking calls in progress, by number. */
export const nonblockingCalls = new Map<number, NonblockingCall>();
/** The requests whose handlers have taken a signal, by number. */
const watched = new Map<number, Request>();
let holds = 0;

/** Keeps the process alive, until a matching call with -1. */
export function holdEventQueue(change: 1 | -1): void {
  holds += change;
  if (holds === (change > 0 ? 1 : 0)) native.event_queue_keep_alive(host, holds);
}

/**
 * A thread can fire its next callback immediately, so this loop yields when the time slice ends.
 */
async function serveEvents(): Promise<void> {
  do {
    const event = native.event_queue_take(host);
    if (event <= QueuedEvent.None) return;
    if (event === QueuedEvent.Fired) await new Request().start();
    else if (event === QueuedEvent.FiredBlocked) reportOrphan(blockedError());
    else if (event === QueuedEvent.Withdrawn) watched.get(eventSubject())?.look();
    else endCall(eventSubject(), event);
  } while (hasTime());
  schedule(serveEvents);
}

function endCall(number: number, event: number): void {
  const call = nonblockingCalls.get(number)!;
  nonblockingCalls.delete(number);
  call.end(event);
}

/** One call of a callback from another thread or job. It is constructed from the mailbox. */
class Request extends Caller {
  readonly #handler = takeHandler()!;
  readonly #number = eventSubject();
  readonly #call = nonblockingCalls.get(requestingCall());
  readonly #asker = requestingAsker();
  #signal: AbortSignal | undefined;

  /** Runs the handler, by the next microtask. */
  start(): void {
    if (this.#call === undefined) return void this.#serve();
    const restoreArguments = saveCall(this.#handler.argumentsEnd);
    this.#call.inContext(() => (restoreArguments(), void this.#serve()));
  }

  async #serve(): Promise<void> {
    const epoch = enterEpoch();
    try {
      const value = this.#handler.invoke(this);
      this.#handler.answer(isPromise(value) ? await value : value, this);
    } catch (error) {
      if (this.#handler.isNoReturn && this.#call) this.#call.failure = { error };
      else if (this.isAwaited()) {
        reportOrphan(this.#call && nameFunction(error, this.#call.name) ? retrace(error) : error);
      }
    }
    watched.delete(this.#number);
    if (this.#call && isAnyLost(this.#call.loans)) {
      this.#call.failure ??= { error: fault(lostLoanError()) };
      answerWithAbandon();
    }
    native.request_answer(host, this.#number);
    this.end();
    leaveEpoch(epoch);
  }

  keep(memory: unknown): void {
    if (this.#call === undefined) this.#handler.memory.set(this.#asker, memory);
    else if (this.#call.memory.at(-1) !== memory) this.#call.memory.push(memory);
  }

  /**
   * A cancelled job resumes at once, but its event arrives a turn later. A handler that wakes in
   * between must see the abort, so this signal asks native code each time it is read.
   */
  override get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    watched.set(this.#number, this);
    const signal = this.#signal = super.signal;
    const looking = (name: string) => ({
      get: () => (this.look(), Reflect.get(AbortSignal.prototype, name, signal)),
    });
    return Object.defineProperties(signal, {
      aborted: looking("aborted"),
      throwIfAborted: looking("throwIfAborted"),
    });
  }

  /** Aborts the signal if C no longer waits. */
  look(): void {
    if (!watched.has(this.#number) || this.isAwaited()) return;
    watched.delete(this.#number);
    this.abortHandlers(
      new FermataError("CANCELLED", "The job that fired the callback was cancelled"),
    );
  }

  override isAwaited(): boolean {
    return native.request_is_awaited(host, this.#number) === 1;
  }
}

function blockedError(): FermataError {
  const message = "Cannot run an AsyncCallback's handler: a job fired it with pausing blocked";
  return new FermataError("PAUSE_BLOCKED", `${message}; call fermata_unblock_pause() first`);
}

entryPoints.serveEvents = () => {
  beginSlice();
  void serveEvents();
};
