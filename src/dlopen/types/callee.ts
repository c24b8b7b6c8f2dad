// A C function, whichever way it is called.

import * as mailbox from "../../../ffi/dlopen/mailbox.ts";
import type { Outcome } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import type { Signature } from "./signature.ts";
import * as values from "./values.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const { setFunction } = mailbox;
const { halvesOf, read, write } = values;

/** Whether a library's symbols may still be called. */
export interface Lifetime {
  isClosed: boolean;
  isUnloaded: boolean;
  /** Set by a tail call into the library, which may be paused there when older calls end. */
  wasEntered: boolean;
}

/** The functions that users have been given. */
const callees = new WeakMap<object, Callee>();
/** A string result may point into an argument, which must outlast the copying. */
const held: unknown[] = [];

export class Callee {
  readonly name: string;
  readonly signature: Signature;
  readonly lifetime: Lifetime;
  /** Declared to fire no callback. */
  readonly isLeaf: boolean;
  readonly low: number;
  readonly high: number;

  constructor(
    name: string,
    signature: Signature,
    pointer: unknown,
    lifetime: Lifetime,
    isLeaf = false,
  ) {
    this.isLeaf = isLeaf;
    this.name = name;
    this.signature = signature;
    this.lifetime = lifetime;
    [this.low, this.high] = halvesOf(pointer, "pointer");
  }

  /** What a user's function calls. */
  static behind(value: unknown): Callee | undefined {
    return callees.get(value as object);
  }

  /** Notes that a user's function calls this. */
  standBehind<F extends object>(call: F): F {
    callees.set(call, this);
    return call;
  }

  checkCount(args: readonly unknown[]): void {
    const length = this.signature.arity;
    if (args.length === length) return;
    const expected = `${length} argument${length === 1 ? "" : "s"}`;
    throw new TypeError(`${this.name} takes ${expected}, not ${args.length}`);
  }

  /** The arguments for {@linkcode post}. This may run getters, so check all else after it. */
  stage(args: unknown[]): unknown[] {
    const { conversion } = this.signature;
    if (conversion === undefined) return args;
    // One too many is likely meant for an out, and would never be filled.
    if (conversion.outs.length > 0) this.checkCount(args);
    return conversion.stage(args);
  }

  /**
   * Puts a call into the mailbox. Each string in `args` is replaced by its memory, so they must
   * stay alive until the call has ended.
   */
  post(args: unknown[]): void {
    const { parameters, handle } = this.signature;
    for (let i = 0; i < parameters.length; i++) {
      const memory = write(parameters[i], args[i]);
      if (memory !== undefined) args[i] = memory;
    }
    setFunction(handle, this.low, this.high);
  }

  /** Reads the result of the call that had these arguments. `text` is a string that has been read. */
  result(args: readonly unknown[], text?: string): unknown {
    const { result: operand, conversion } = this.signature;
    if (operand.kind !== "cstring" && conversion === undefined) return read(operand);
    held.push(args);
    try {
      return conversion === undefined ? read(operand) : conversion.finish(args, text);
    } finally {
      held.pop();
    }
  }

  /** Does what {@linkcode result} does after an ordinary call, in code that is small enough to inline. */
  resultReader(): (args: readonly unknown[] | undefined, outcome: Outcome) => unknown {
    const { result: operand, conversion } = this.signature;
    if (operand.kind !== "cstring" && conversion === undefined) return () => read(operand);
    return (args = [], outcome) => {
      if (typeof outcome !== "string") return this.result(args);
      return conversion === undefined ? outcome : this.result(args, outcome);
    };
  }

  /** For a call whose result is not read: frees what is `owned`. */
  release(args: readonly unknown[], hasReturned: boolean): void {
    const { conversion } = this.signature;
    if (conversion?.isOwning) conversion.release(args, hasReturned);
  }

  closedError(): FermataError {
    return new FermataError("CLOSED", `Cannot call ${this.name}: its library is closed`);
  }

  /** For a call that a `noReturn` callback has ended, though its handler did not throw. */
  escapedError(): FermataError {
    const message = `Cannot finish ${this.name}: it fired an AsyncCallback that does not return`;
    return new FermataError("NO_RETURN", message);
  }
}
