// Refuses a `Deno.UnsafeCallback` where it could run on a fiber, which would end the process.

import { native } from "../../../ffi/dlopen/native.ts";

/** Whether each pointer seen so far may be called. Asking the loader takes microseconds. */
const verdicts = new WeakMap<object, boolean>();

/** Notes that an `AsyncCallback` has been opened or closed. */
export function setCallable(pointer: object, isCallable: boolean): void {
  verdicts.set(pointer, isCallable);
}

export function checkNotClosed(pointer: object, name: string): void {
  if (verdicts.get(pointer) !== false) return;
  throw new TypeError(`${name} is an AsyncCallback that has been closed`);
}

/** `low` and `high` are the halves of the pointer's address. */
export function checkFunctionPointer(
  pointer: object,
  low: number,
  high: number,
  name: string,
): void {
  if (verdicts.get(pointer)) return;
  checkNotClosed(pointer, name);
  if (native.function_check(low, high) !== 1) {
    throw new TypeError(
      `${name} must be an AsyncCallback or a function of a library: ` +
        "a Deno.UnsafeCallback cannot run in a suspending call",
    );
  }
  verdicts.set(pointer, true);
}
