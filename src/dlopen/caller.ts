// What C is in the middle of when it fires a callback, as the handler sees it.

/** The caller of the handler that is running. */
let current: Caller | undefined;

/** A suspending call, an ordinary one, or a request from elsewhere. */
export abstract class Caller {
  #controller: AbortController | undefined;

  /** For {@linkcode callSignal}. It is made on demand, since that costs more than a callback. */
  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Tells the handlers so far that C goes on without them. */
  goOn(reason: unknown): void {
    const controller = this.#controller;
    this.#controller = undefined;
    controller?.abort(reason);
  }

  /** Keeps alive a string that a handler gives to C, or the arguments of its tail call. */
  abstract keep(memory: unknown): void;
}

/** Says whose handler runs from now on, and returns whose did. */
export function swapCaller(caller: Caller | undefined): Caller | undefined {
  const outer = current;
  current = caller;
  return outer;
}

/**
 * In a handler, before its first `await`: a signal that is aborted whenever C goes on without the
 * handler, and when the signal of its call is. Anywhere else it is `undefined`.
 *
 * From then on the pointers that the handler was given may be dead. Check the signal before using
 * one after an `await`.
 *
 * @example
 * ```ts
 * import { AsyncCallback, callSignal, UnsafePointerView } from "@fermata/async/dlopen";
 *
 * using read = new AsyncCallback({ parameters: ["pointer"], result: "i32" }, async (block) => {
 *   const signal = callSignal()!;
 *   const bytes = await (await fetch("http://localhost:8000/block", { signal })).bytes();
 *   signal.throwIfAborted();
 *   new Uint8Array(UnsafePointerView.getArrayBuffer(block!, 512)).set(bytes);
 *   return bytes.length;
 * }, { onError: -1 });
 * ```
 */
export function callSignal(): AbortSignal | undefined {
  return current?.signal;
}
