// Keeps a `Deno.UnsafeCallback` from being entered on a fiber's stack, where it ends the process.

import { native } from "../../ffi/dlopen/native.ts";

/** Whether each pointer seen so far may be called. Asking the loader takes microseconds. */
const verdicts = new WeakMap<Deno.PointerObject, boolean>();

/** Notes that an `AsyncCallback` has been opened or closed. */
export function setCallable(pointer: Deno.PointerObject, isCallable: boolean): void {
  verdicts.set(pointer, isCallable);
}

export function checkFunctionPointer(pointer: Deno.PointerValue, name: string): void {
  if (pointer === null) return;
  const verdict = verdicts.get(pointer);
  if (verdict) return;
  if (verdict === false) throw new TypeError(`${name} is an AsyncCallback that has been closed`);
  if (native.function_check(pointer) !== 1) {
    throw new TypeError(
      `${name} must be an AsyncCallback or a function of a library: ` +
        "a Deno.UnsafeCallback cannot run in a suspending call",
    );
  }
  verdicts.set(pointer, true);
}
