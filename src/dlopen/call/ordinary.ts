// Calls that return their result, and the callbacks that they fire.

import { answerWithAbandon } from "../../../ffi/dlopen/mailbox.ts";
import { DEADLOCKED, host, native, ordinary as importedEntry } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import { retrace } from "../../support/caller_stack.ts";
import { reportOrphan } from "../../support/report.ts";
import { Caller } from "../callback/caller.ts";
import { fault, nameFunction } from "../callback/faults.ts";
import * as handlers from "../callback/handler.ts";
import * as epochs from "../epochs.ts";
import { entryPoints } from "../host.ts";
import { isAnyLost, type Loan, loansOf, lostLoanError, NO_LOANS } from "../types/buffers.ts";
import type { Callee } from "../types/callee.ts";
import { isPlainValue } from "../types/plain_values.ts";
import * as borrowing from "./borrowers.ts";
import * as waiting from "./waiting_threads.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const entry = importedEntry;
const { isPromise, openHandlers, refuse, takeHandler } = handlers;
const { enterEpoch, freeUnused, leaveEpoch, ordinaryCalls } = epochs;
const { borrowers, forgetLostBorrowers } = borrowing;
const { threadForOrdinaryCall, waitingThreads } = waiting;

type Callable = (...args: unknown[]) => unknown;

const ADVICE = "the C function was not declared with `suspending: true`";

/** What the callbacks of one ordinary call share. */
class Frame extends Caller {
  failure: { error: unknown } | undefined;
  loans: readonly Loan[] = NO_LOANS;
  #kept: unknown[] | undefined;

  keep(memory: unknown): void {
    if (this.#kept?.at(-1) !== memory) (this.#kept ??= []).push(memory);
  }
}

/** The innermost ordinary call. It has a frame once it has fired a callback. */
const innermost = {
  frame: undefined as Frame | undefined,
  isInC: false,
  /** The call itself, if it has buffers. */
  borrower: undefined as { callee: Callee; args: unknown[] } | undefined,
};

/**
 * `direct` is the runtime's own function. It may be a V8 fast call, inside which a handler can
 * abort the process, so it serves only while there is no handler to reach and no borrower to
 * check. Once it is hot it checks little, so it gets only arguments that need no check.
 */
export function ordinary(callee: Callee, direct?: Callable): Callable {
  const { lifetime } = callee;
  if (callee.signature.conversion) return callee.standBehind(converting(callee));
  const checked = (...args: unknown[]) => {
    // Not `isClosed`: the handlers of calls that are under way still need the library.
    if (lifetime.isUnloaded) throw callee.closedError();
    return callAndDispatch(callee, args);
  };
  if (direct === undefined) return callee.standBehind(checked);

  const tests = callee.signature.parameters.map(isPlainValue);
  const [first = any, second = any, third = any, fourth = any, ...rest] = tests;
  const isRestPlain = rest.length === 0
    ? any
    : (args: unknown[]) => rest.every((isPlain, index) => isPlain!(args[4 + index]));
  return callee.standBehind((...args: unknown[]) => {
    const isDirect = !lifetime.isUnloaded && openHandlers.count === 0 &&
      waitingThreads.count === 0 && borrowers.size === 0 && first(args[0]) && second(args[1]) &&
      third(args[2]) &&
      fourth(args[3]) && isRestPlain(args);
    if (!isDirect) return checked(...args);
    ordinaryCalls.depth++;
    try {
      return direct(...args);
    } catch (error) {
      // Only the runtime can tell a pointer from another object. Our own error names the argument.
      callee.post([...args]);
      throw error;
    } finally {
      if (--ordinaryCalls.depth === 0 && ordinaryCalls.isFreeingDue) freeUnused();
    }
  });
}

/** For a signature with descriptors, whose arguments are staged first. */
function converting(callee: Callee): Callable {
  return (...given: unknown[]) => {
    const args = callee.stage(given);
    if (callee.lifetime.isUnloaded) throw callee.closedError();
    return callAndDispatch(callee, args);
  };
}

function any(): boolean {
  return true;
}

/** Calls a function, and throws the first failure of a handler. */
function callAndDispatch(callee: Callee, args: unknown[]): unknown {
  const thread = waitingThreads.count === 0 ? 0 : threadForOrdinaryCall();
  callee.post(args);
  const { frame: outer, isInC, borrower } = innermost;
  ordinaryCalls.depth++;
  try {
    innermost.frame = undefined;
    innermost.isInC = true;
    innermost.borrower = callee.signature.hasBuffers ? { callee, args } : undefined;
    const ending = thread === 0
      ? entry.call(entry.dispatcher, args) ?? 0
      : native.call_on_thread_of(host, thread);
    const failure = (innermost.frame as Frame | undefined)?.failure;
    if (failure || ending !== 0) callee.release(args, ending === 0);
    if (failure) {
      throw nameFunction(failure.error, callee.name) ? retrace(failure.error) : failure.error;
    }
    if (ending !== 0) throw ending === DEADLOCKED ? deadlockError(callee) : callee.escapedError();
    return callee.result(args);
  } finally {
    const ended = innermost.frame;
    innermost.frame = outer;
    innermost.isInC = isInC;
    innermost.borrower = borrower;
    ended?.end();
    if (--ordinaryCalls.depth === 0 && ordinaryCalls.isFreeingDue) freeUnused();
  }
}

function deadlockError({ name }: Callee): FermataError {
  const message = `Cannot finish ${name}: it needs a lock that a cooperative call holds while it ` +
    "waits for the event loop, as for a handler; declare it with `suspending: true`";
  return new FermataError("PAUSE_BLOCKED", message);
}

/** Runs the handler of a callback that C has fired on this stack. With none, C waits for a lock. */
function dispatch(): void {
  const handler = takeHandler();
  if (handler === undefined) return forgetLostBorrowers();
  const isOurs = innermost.isInC;
  const frame = isOurs ? innermost.frame ??= openFrame() : openForeignFrame();
  innermost.isInC = false;
  try {
    if (frame.failure && !handler.isCleanup) return;
    const value = handler.invoke(frame);
    if (isPromise(value)) throw refuse(value, frame, ADVICE);
    handler.answer(value, frame);
  } catch (error) {
    if (isOurs) frame.failure ??= { error };
    else reportOrphan(error);
  } finally {
    innermost.isInC = isOurs;
    if (isAnyLost(frame.loans)) abandon(frame);
  }
}

/** No JavaScript has run since the call began, so its buffers are as they were. */
function openFrame(): Frame {
  const frame = new Frame();
  const { borrower } = innermost;
  if (borrower) frame.loans = loansOf(borrower.callee.signature.parameters, borrower.args, false);
  return frame;
}

/** A call that was made with another FFI has surely ended by the next microtask. */
function openForeignFrame(): Frame {
  const [frame, epoch] = [new Frame(), enterEpoch()];
  void Promise.resolve().then(() => (frame.end(), leaveEpoch(epoch)));
  return frame;
}

function abandon(frame: Frame): void {
  frame.failure ??= { error: fault(lostLoanError()) };
  answerWithAbandon();
}

entryPoints.dispatch = dispatch;
