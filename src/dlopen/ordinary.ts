// Calls that do not suspend, and the callbacks that they fire.

import { FermataError } from "../../ffi/error.ts";
import { reportOrphan } from "../support/report.ts";
import { enterEpoch, type Epoch, leaveEpoch } from "./epochs.ts";
import { isPromise, refuse, takeHandler } from "./handler.ts";
import { holdRelay } from "./relay.ts";

/** Whether a library's symbols may still be called. */
export interface Lifetime {
  isClosed: boolean;
  isUnloaded: boolean;
}

/** What the callbacks of one ordinary call share. */
interface Frame {
  readonly epoch: Epoch;
  failure?: { error: unknown };
}

type Callable = (...args: unknown[]) => unknown;

const DOOR = { parameters: [], result: "void" } as const;
const ADVICE = "the C function was not declared with `suspending: true`";

/** The call that C is running in: `null` until it fires a callback, `undefined` if not ours. */
let frame: Frame | null | undefined;
let door: Deno.UnsafeCallback<typeof DOOR> | undefined;
let doorUsers = 0;

/** Wraps a function of Deno's, so that a handler's failure reaches its caller. */
export function ordinary(call: Callable, name: string, lifetime: Lifetime): Callable {
  return (...args) => {
    // Not `isClosed`: the handlers of calls that are under way still need the library.
    if (lifetime.isUnloaded) throw closedError(name);
    const outer = frame;
    frame = null;
    try {
      return call(...args);
    } finally {
      const ended = frame as Frame | null;
      frame = outer;
      if (ended !== null) endFrame(ended);
    }
  };
}

function endFrame({ epoch, failure }: Frame): void {
  leaveEpoch(epoch);
  if (failure) throw failure.error;
}

/** Wraps a nonblocking function of Deno's, so that its callbacks are served promptly. */
export function nonblocking(call: Callable, name: string, lifetime: Lifetime): Callable {
  return async (...args) => {
    if (lifetime.isClosed) throw closedError(name);
    const epoch = enterEpoch();
    holdRelay(1);
    try {
      return await call(...args);
    } finally {
      holdRelay(-1);
      leaveEpoch(epoch);
    }
  };
}

export function closedError(name: string): FermataError {
  return new FermataError("CLOSED", `Cannot call ${name}: its library is closed`);
}

/**
 * How C reaches a handler on this thread's own stack, until a matching {@linkcode closeDoor}. It is
 * open no longer than it must be, because Deno leaks a Worker that ends with a callback open.
 */
export function openDoor(): Deno.PointerObject {
  doorUsers++;
  door ??= new Deno.UnsafeCallback(DOOR, dispatch);
  return door.pointer;
}

export function closeDoor(): void {
  if (--doorUsers > 0) return;
  door!.close();
  door = undefined;
}

function dispatch(): void {
  const handler = takeHandler()!;
  const isOurs = frame !== undefined;
  const current = frame ?? { epoch: enterEpoch() };
  frame = undefined;
  try {
    if (current.failure && !handler.isCleanup) return;
    const value = handler.invoke(undefined);
    if (isPromise(value)) throw refuse(value, ADVICE);
    handler.answer(value);
  } catch (error) {
    current.failure ??= { error };
  } finally {
    if (isOurs) frame = current;
    else endForeignFrame(current);
  }
}

/** A call that was made with Deno's own API has surely ended by the next microtask. */
function endForeignFrame({ epoch, failure }: Frame): void {
  queueMicrotask(() => leaveEpoch(epoch));
  if (failure) reportOrphan(failure.error);
}
