// Calls that return their result, and the callbacks that they fire.

import * as mailbox from "../../../ffi/dlopen/mailbox.ts";
import {
  DEADLOCKED,
  host,
  native,
  NOT_COPIED,
  ordinary as importedEntry,
  type Outcome,
} from "../../../ffi/dlopen/native.ts";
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
import { forgetLostBorrowers } from "./borrowers.ts";
import { type Callable, compile, type Enter, NOT_CALLED, type Parts } from "./compiled.ts";
import { directCall } from "./direct.ts";
import * as waiting from "./waiting_threads.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const entry = importedEntry;
const notCopied = NOT_COPIED;
const { isPromise, refuse, takeHandler } = handlers;
const { enterEpoch, freeUnused, leaveEpoch, ordinaryCalls } = epochs;
const { answerWithAbandon, clearLeaf, setFunction, setLeaf } = mailbox;
const { threadForOrdinaryCall, waitingThreads } = waiting;

const ADVICE = "the C function was not declared with `suspending: true`";

/** What the callbacks of one ordinary call share. */
class Frame extends Caller {
  /** The call's depth among the ordinary calls on the stack. */
  readonly depth = stack.depth;
  readonly outer = stack.frame;
  failure: { error: unknown } | undefined;
  loans: readonly Loan[] = NO_LOANS;
  #kept: unknown[] | undefined;

  keep(memory: unknown): void {
    if (this.#kept?.at(-1) !== memory) (this.#kept ??= []).push(memory);
  }
}

/** The ordinary calls that are on the stack. Most calls change only `depth`. */
const stack = {
  depth: 0,
  /** What the depth was when the innermost handler began. Any call that is deeper is in C. */
  handlerDepth: 0,
  /** The frame of the innermost call that has fired a callback. */
  frame: undefined as Frame | undefined,
  /** The innermost call that has buffers. */
  borrower: undefined as { callee: Callee; args: unknown[]; depth: number } | undefined,
};

/** `direct` is the runtime's own function, if it has a quicker way to call. */
export function ordinary(callee: Callee, direct?: Callable): Callable {
  const { lifetime, signature } = callee;
  const callHere = entrance(callee, (args) => entry.call(entry.dispatcher, args));
  const parts: Parts = {
    general(...given) {
      const args = callee.stage(given);
      // Not `isClosed`: the handlers of calls that are under way still need the library.
      if (lifetime.isUnloaded) throw callee.closedError();
      const thread = waitingThreads.count === 0 ? 0 : threadForOrdinaryCall();
      callee.writeArguments(args);
      if (thread === 0) return callHere(args);
      return entrance(callee, () => native.call_on_thread_of(host, thread))(args);
    },
    isUsual: () => !lifetime.isUnloaded && waitingThreads.count === 0,
    enter: signature.parameters.some(({ kind }) => kind === "cstring")
      ? entrance(callee, (args, a, b, c) => entry.callWithStrings(entry.dispatcher, args, a, b, c))
      : callHere,
    direct: direct && directCall(callee, direct),
  };
  return callee.register(compile(signature, parts));
}

/** Wraps `call`, which enters C, in a function that returns the result or throws the failure. */
function entrance(callee: Callee, call: (...args: Parameters<Enter>) => Outcome): Enter {
  const { low, high, isLeaf, signature: { handle, hasBuffers } } = callee;
  const readResult = callee.resultReader();
  const enter: Enter = (args, first, second, third) => {
    setFunction(handle, low, high);
    if (isLeaf) setLeaf(handle);
    ordinaryCalls.depth++;
    stack.depth++;
    try {
      const outcome = call(args, first, second, third);
      // Freeing `owned` values may fire callbacks, so clear the flag first.
      if (isLeaf) clearLeaf();
      if (outcome === notCopied) return NOT_CALLED;
      if (stack.frame !== undefined || typeof outcome === "number") check(callee, args, outcome);
      return readResult(args, outcome);
    } finally {
      // Restore the state before calling any function: after a stack overflow, that call would
      // throw.
      const { frame } = stack;
      const depth = stack.depth--;
      const hasFrame = frame !== undefined && frame.depth === depth;
      if (hasFrame) stack.frame = frame.outer;
      ordinaryCalls.depth--;
      if (isLeaf) clearLeaf();
      if (hasFrame) frame.end();
      if (ordinaryCalls.isFreeingDue && ordinaryCalls.depth === 0) freeUnused();
    }
  };
  if (!hasBuffers) return enter;
  return (args, first, second, third) => {
    const { borrower } = stack;
    stack.borrower = { callee, args: args!, depth: stack.depth + 1 };
    try {
      return enter(args, first, second, third);
    } finally {
      stack.borrower = borrower;
    }
  };
}

/** Throws the first failure of a handler, or else why C has not returned. */
function check(callee: Callee, args: unknown[] | undefined, outcome: Outcome): void {
  const failure = innermostFrame()?.failure;
  const hasReturned = typeof outcome !== "number" || outcome === 0;
  if (failure === undefined && hasReturned) return;
  callee.release(args!, hasReturned);
  if (failure) {
    throw nameFunction(failure.error, callee.name) ? retrace(failure.error) : failure.error;
  }
  throw outcome === DEADLOCKED ? deadlockError(callee) : callee.escapedError();
}

function innermostFrame(): Frame | undefined {
  return stack.frame?.depth === stack.depth ? stack.frame : undefined;
}

function deadlockError({ name }: Callee): FermataError {
  const message =
    `Cannot finish ${name}: it needs a lock that a cooperative call holds, and that ` +
    `call is waiting for the event loop; declare ${name} with \`suspending: true\``;
  return new FermataError("PAUSE_BLOCKED", message);
}

/**
 * Runs the handler of a callback that C has fired on this stack. With no callback, C is about to
 * wait for a lock.
 */
function dispatch(): void {
  const handler = takeHandler();
  if (handler === undefined) return forgetLostBorrowers();
  const { depth, handlerDepth } = stack;
  const isOurs = depth > handlerDepth;
  const frame = isOurs ? innermostFrame() ?? openFrame() : openForeignFrame();
  stack.handlerDepth = depth;
  try {
    if (frame.failure && !handler.isCleanup) return;
    const value = handler.invoke(frame);
    if (isPromise(value)) throw refuse(value, frame, ADVICE);
    handler.answer(value, frame);
  } catch (error) {
    if (isOurs) frame.failure ??= { error };
    else reportOrphan(error);
  } finally {
    stack.handlerDepth = handlerDepth;
    if (isAnyLost(frame.loans)) abandon(frame);
  }
}

/** No JavaScript has run since the call began, so its buffers are as they were. */
function openFrame(): Frame {
  const frame = stack.frame = new Frame();
  if (stack.borrower?.depth === stack.depth) {
    const { callee, args } = stack.borrower;
    frame.loans = loansOf(callee.signature.parameters, args, false);
  }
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
