// Calls that run on the event loop's own stack, and the callbacks that they fire.

import { ordinary as importedOrdinary } from "../../ffi/dlopen/native.ts";
import { reportOrphan } from "../support/report.ts";
import type { Callee } from "./callee.ts";
import { Caller } from "./caller.ts";
import { enterEpoch, leaveEpoch } from "./epochs.ts";
import * as handlers from "./handler.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const ordinary = importedOrdinary;
const { isPromise, refuse, takeHandler } = handlers;

const ADVICE = "the C function was not declared with `suspending: true`";

/** What the callbacks of one ordinary call share. */
class Frame extends Caller {
  readonly #epoch = enterEpoch();
  failure: { error: unknown } | undefined;
  #kept: unknown[] | undefined;

  keep(memory: unknown): void {
    if (this.#kept?.at(-1) !== memory) (this.#kept ??= []).push(memory);
  }

  override end(): void {
    super.end();
    leaveEpoch(this.#epoch);
  }
}

/** The innermost ordinary call. It has a frame once it has fired a callback. */
const innermost = { frame: undefined as Frame | undefined, isInC: false };

/** Calls a function on this stack, and throws the first failure of a handler. */
export function callThroughDoor(callee: Callee, args: unknown[]): unknown {
  callee.post(args);
  const { frame: outer, isInC } = innermost;
  try {
    innermost.frame = undefined;
    innermost.isInC = true;
    const status = ordinary.call(ordinary.door, args);
    const failure = (innermost.frame as Frame | undefined)?.failure;
    if (failure) throw failure.error;
    if (status !== undefined) throw callee.escapedError();
    return callee.result(args);
  } finally {
    const ended = innermost.frame;
    innermost.frame = outer;
    innermost.isInC = isInC;
    ended?.end();
  }
}

/** Runs the handler of a callback that C has fired on this stack. */
export function dispatch(): void {
  const handler = takeHandler()!;
  const isOurs = innermost.isInC;
  const current = isOurs ? innermost.frame ??= new Frame() : new Frame();
  innermost.isInC = false;
  try {
    if (current.failure && !handler.isCleanup) return;
    const value = handler.invoke(current);
    if (isPromise(value)) throw refuse(value, current, ADVICE);
    handler.answer(value, current);
  } catch (error) {
    current.failure ??= { error };
  } finally {
    if (isOurs) innermost.isInC = true;
    else endForeignFrame(current);
  }
}

/** A call that was made with another FFI has surely ended by the next microtask. */
function endForeignFrame(ended: Frame): void {
  void Promise.resolve().then(() => ended.end());
  if (ended.failure) reportOrphan(ended.failure.error);
}
