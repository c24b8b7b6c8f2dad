// The TypeScript end of a callback, whichever way C has reached it.

import { setAnswered, takeFired } from "../../ffi/dlopen/mailbox.ts";
import { FermataError } from "../../ffi/error.ts";
import type { Signature } from "./signature.ts";
import { read, type Slot, write } from "./values.ts";

type HandlerFunction = (...args: unknown[]) => unknown;

/** By number. Number 0 means that no callback was fired. */
const handlers: (Handler | undefined)[] = [undefined];
const freeNumbers: number[] = [];
let currentSignal: AbortSignal | undefined;

export class Handler {
  readonly number: number = freeNumbers.pop() ?? handlers.length;
  readonly isCleanup: boolean;
  /** Kept alive, since C may be given its address. */
  readonly onError: unknown;
  hasFired = false;
  readonly #function: HandlerFunction;
  readonly #parameters: readonly Slot[];
  readonly #result: Slot;

  constructor(signature: Signature, handle: HandlerFunction, isCleanup: boolean, onError: unknown) {
    this.isCleanup = isCleanup;
    this.onError = onError;
    this.#function = handle;
    this.#parameters = signature.parameters;
    this.#result = signature.result;
    handlers[this.number] = this;
  }

  /** Calls the function with the arguments in the mailbox. */
  invoke(signal: AbortSignal | undefined): unknown {
    this.hasFired = true;
    if (signal === undefined && currentSignal === undefined) return this.#apply();
    const outer = currentSignal;
    currentSignal = signal;
    try {
      return this.#apply();
    } finally {
      currentSignal = outer;
    }
  }

  /** Leaves a result for C, which must go on before other code runs. Without one it gets `onError`. */
  answer(value: unknown): void {
    write(this.#result, value, "What an AsyncCallback's handler returns");
    setAnswered(true);
  }

  free(): void {
    handlers[this.number] = undefined;
    freeNumbers.push(this.number);
  }

  #apply(): unknown {
    const handle = this.#function;
    const slots = this.#parameters;
    // The usual counts need no array.
    if (slots.length === 1) return handle(read(slots[0]));
    if (slots.length === 2) return handle(read(slots[0]), read(slots[1]));
    if (slots.length === 3) return handle(read(slots[0]), read(slots[1]), read(slots[2]));
    return handle(...slots.map(read));
  }
}

/** The handler of the callback that C has just fired, if it has. */
export function takeHandler(): Handler | undefined {
  return handlers[takeFired()];
}

export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && typeof (value as PromiseLike<unknown>)?.then === "function";
}

/** Drops a handler's promise, so that its failure is not an unhandled rejection. */
export function ignore(promise: PromiseLike<unknown>): void {
  Promise.resolve(promise).catch(() => {});
}

/** Drops a promise that C cannot wait for, and gives the error that says so. */
export function refuse(promise: PromiseLike<unknown>, reason: string): FermataError {
  ignore(promise);
  const message = `Cannot wait for the promise of an AsyncCallback's handler: ${reason}`;
  return new FermataError("PAUSE_BLOCKED", message);
}

/**
 * In a handler, before its first `await`: the signal of the suspending call that fired it.
 *
 * An aborted call does not wait for its handler, so the pointers that the handler was given may be
 * gone. Check the signal before using one after an `await`.
 *
 * @example
 * ```ts
 * import { AsyncCallback, callSignal } from "@fermata/async/dlopen";
 *
 * using read = new AsyncCallback({ parameters: ["pointer"], result: "i32" }, async (block) => {
 *   const signal = callSignal();
 *   const bytes = await (await fetch("http://localhost:8000/block", { signal })).bytes();
 *   signal?.throwIfAborted();
 *   new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(block!, 512)).set(bytes);
 *   return bytes.length;
 * }, { onError: -1 });
 * ```
 */
export function callSignal(): AbortSignal | undefined {
  return currentSignal;
}
