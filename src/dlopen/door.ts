// Calls that run on the event loop's own stack, and the callbacks that they fire.

import { type Door, ESCAPED, host, native } from "../../ffi/dlopen/native.ts";
import { reportOrphan } from "../support/report.ts";
import type { Callee } from "./callee.ts";
import { Caller } from "./caller.ts";
import { enterEpoch, leaveEpoch } from "./epochs.ts";
import { isPromise, refuse, takeHandler } from "./handler.ts";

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

/** The call that C is running in: `null` until it fires a callback, `undefined` if not ours. */
let frame: Frame | null | undefined;

/** How C reaches a handler on this thread's own stack. */
export const door: Door = {
  set 0(_: unknown) {
    dispatch();
  },
};

/** Calls a function on this stack, and throws the first failure of a handler. */
export function callThroughDoor(callee: Callee, args: unknown[]): unknown {
  callee.post(args);
  const outer = frame;
  try {
    frame = null;
    const status = native.call_ordinary(host, door, args);
    const failure = (frame as Frame | null)?.failure;
    if (failure) throw failure.error;
    if (status === ESCAPED) throw callee.escapedError();
    return callee.result(args);
  } finally {
    const ended = frame;
    frame = outer;
    ended?.end();
  }
}

function dispatch(): void {
  const handler = takeHandler()!;
  const isOurs = frame !== undefined;
  const current = frame ?? new Frame();
  frame = undefined;
  try {
    if (current.failure && !handler.isCleanup) return;
    const value = handler.invoke(current);
    if (isPromise(value)) throw refuse(value, current, ADVICE);
    handler.answer(value, current);
  } catch (error) {
    current.failure ??= { error };
  } finally {
    if (isOurs) frame = current;
    else endForeignFrame(current);
  }
}

/** A call that was made with another FFI has surely ended by the next microtask. */
function endForeignFrame(ended: Frame): void {
  void Promise.resolve().then(() => ended.end());
  if (ended.failure) reportOrphan(ended.failure.error);
}
