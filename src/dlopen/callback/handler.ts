// The TypeScript side of a callback, shared by every kind of call.

import * as mailbox from "../../../ffi/dlopen/mailbox.ts";
import { host, native } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import { reportOrphan } from "../../support/report.ts";
import type { Resource } from "../epochs.ts";
import type { Caller } from "./caller.ts";
import type { Signature } from "../types/signature.ts";
import * as values from "../types/values.ts";
import type { Operand } from "../types/values.ts";
import { fault } from "./faults.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const { answerWithValue, takeFired } = mailbox;
const { read, write } = values;

type HandlerFunction = (...args: unknown[]) => unknown;

interface HandlerOptions {
  cleanup: boolean;
  noReturn: boolean;
  /** What `onError` points to. */
  memory: unknown;
}

/** The handlers by number. 0 means that no callback was fired. */
const handlers: (Handler | undefined)[] = [undefined];
const freeNumbers: number[] = [];

/** How many handlers are open. Any call could reach one, since C may have stored its pointer. */
export const openHandlers = { count: 0 };

/** A handler's result that needs more than a plain write, such as a tail call. */
export abstract class Reply {
  /** Writes it to the mailbox as the answer of a callback with this signature. */
  abstract answer(callback: Signature, caller: Caller): void;
}

/** Leaves no answer, so that C gets `onError`. */
class Silence extends Reply {
  answer(): void {}
}

export class Handler implements Resource {
  readonly number: number = freeNumbers.pop() ?? handlers.length;
  readonly isCleanup: boolean;
  readonly isNoReturn: boolean;
  /**
   * Memory that C may still use: `onError`, and the last result for each thread or job outside a
   * call.
   */
  readonly memory = new Map<number | "onError", unknown>();
  wasEntered = false;
  #function: HandlerFunction;
  readonly #signature: Signature;
  readonly #parameters: readonly Operand[];
  readonly #result: Operand;

  constructor(signature: Signature, handle: HandlerFunction, options: HandlerOptions) {
    this.isCleanup = options.cleanup;
    this.isNoReturn = options.noReturn;
    this.memory.set("onError", options.memory);
    this.#function = handle;
    this.#signature = signature;
    this.#parameters = signature.parameters;
    this.#result = signature.result;
    handlers[this.number] = this;
    openHandlers.count++;
  }

  /** The word of the mailbox after its last argument. */
  get argumentsEnd(): number {
    return this.#signature.end;
  }

  /** Calls the function with the arguments in the mailbox. */
  invoke(caller: Caller): unknown {
    this.wasEntered = true;
    const depth = caller.enter();
    try {
      return this.#apply();
    } finally {
      caller.leave(depth);
    }
  }

  /**
   * Writes a result for C, which must resume before other code runs. With none, C gets `onError`.
   */
  answer(value: unknown, caller: Caller): void {
    if (typeof value === "object" && value instanceof Reply) {
      return value.answer(this.#signature, caller);
    }
    if (this.isNoReturn) return;
    try {
      const memory = write(this.#result, value);
      if (memory !== undefined) caller.keep(memory);
    } catch (error) {
      throw error instanceof TypeError ? fault(error) : error;
    }
    answerWithValue();
  }

  /** Releases the function. C gets `onError` from now on. */
  forget(): void {
    this.#function = answerLate;
  }

  free(): void {
    native.callback_close(host, this.number);
    openHandlers.count--;
    handlers[this.number] = undefined;
    freeNumbers.push(this.number);
  }

  #apply(): unknown {
    const handle = this.#function;
    const operands = this.#parameters;
    // The usual counts need no array.
    if (operands.length === 1) return handle(read(operands[0]));
    if (operands.length === 2) return handle(read(operands[0]), read(operands[1]));
    if (operands.length === 3) {
      return handle(read(operands[0]), read(operands[1]), read(operands[2]));
    }
    return handle(...operands.map(read));
  }
}

/** The handler of the callback that C has just fired, if it has. */
export function takeHandler(): Handler | undefined {
  return handlers[takeFired()];
}

function answerLate(): Reply {
  const message = "C fired an AsyncCallback after close({ now: true }), and gets its onError";
  reportOrphan(`fermata: ${message}; unregister a callback from C before you close it`);
  return new Silence();
}

export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && typeof (value as PromiseLike<unknown>)?.then === "function";
}

/** Drops a handler's promise, so that its failure is not an unhandled rejection. */
export function ignore(promise: PromiseLike<unknown>): void {
  Promise.resolve(promise).catch(() => {});
}

/** Drops a promise that C cannot wait for, aborts the handler's signal, and returns the error. */
export function refuse(
  promise: PromiseLike<unknown>,
  caller: Caller,
  reason: string,
): FermataError {
  ignore(promise);
  const message = `C cannot wait for the promise of an AsyncCallback's handler: ${reason}`;
  const error = new FermataError("PAUSE_BLOCKED", message);
  caller.abortHandlers(error);
  return fault(error);
}
