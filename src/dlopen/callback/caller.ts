// The call that fired a callback, as its handler sees it.

import type { Operand } from "../types/values.ts";

/**
 * The callers of the handlers that are running, outermost first. Storing an object here adds a
 * tenth to a callback's cost in V8, so a caller stays in place until it ends.
 */
const callers: (Caller | undefined)[] = [];
const running = { count: 0 };

/** A suspending call, an ordinary one, or a request from another thread or job. */
export abstract class Caller {
  #controller: AbortController | undefined;

  /** For {@linkcode callSignal}. It is made on demand, since that costs more than a callback. */
  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Notifies the handlers started so far that C no longer waits for them. */
  abortHandlers(reason: unknown): void {
    const controller = this.#controller;
    this.#controller = undefined;
    controller?.abort(reason);
  }

  /** Marks one of this caller's handlers as running, and returns the argument for `leave`. */
  enter(): number {
    const depth = running.count++;
    if (callers[depth] !== this) callers[depth] = this;
    return depth;
  }

  leave(depth: number): void {
    running.count = depth;
  }

  /** Whether one of its handlers is on the stack. */
  isRunningHandler(): boolean {
    return running.count > 0 && callers.lastIndexOf(this, running.count - 1) >= 0;
  }

  /** Releases the caller, which runs no more handlers. */
  end(): void {
    for (let depth = callers.length - 1; depth >= running.count; depth--) {
      if (callers[depth] === this) callers[depth] = undefined;
    }
  }

  /** Whether C still waits for the running handler, so that the handler's pointers are valid. */
  isAwaited(): boolean {
    return true;
  }

  /** Called before a tail call is made, and throws to refuse it. */
  admit(_operands: readonly Operand[], _args: readonly unknown[]): void {}

  /** Keeps alive a string that a handler gives to C, or the arguments of its tail call. */
  abstract keep(memory: unknown): void;
}

/** The caller of the running handler. It is known only until the handler's first `await`. */
export function currentCaller(): Caller | undefined {
  return running.count === 0 ? undefined : callers[running.count - 1];
}

/**
 * Returns a signal that aborts when the handler's call is aborted, or when C resumes without
 * waiting for the handler. Call it in a handler, before the first `await`. Anywhere else it returns
 * `undefined`.
 *
 * Once it has aborted, the handler's pointers may be invalid. Check the signal before using one
 * after an `await`.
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
  return currentCaller()?.signal;
}
