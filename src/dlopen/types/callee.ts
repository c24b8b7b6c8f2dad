// What every kind of call knows of a C function: its address, signature and library.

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
  /** Set by a tail call into the library, which may still be paused when older calls have ended. */
  wasEntered: boolean;
}

/** Maps each function that a user holds to the C function that it calls. */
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

  /** The C function that a user's function calls. */
  static of(value: unknown): Callee | undefined {
    return callees.get(value as object);
  }

  /** Records that `call` calls this C function. */
  register<F extends object>(call: F): F {
    callees.set(call, this);
    return call;
  }

  checkCount(args: readonly unknown[]): void {
    const length = this.signature.arity;
    if (args.length === length) return;
    const expected = `${length} argument${length === 1 ? "" : "s"}`;
    throw new TypeError(`${this.name} takes ${expected}, not ${args.length}`);
  }

  /**
   * Converts the arguments for {@linkcode post}. It may run getters, so do other checks afterwards.
   */
  stage(args: unknown[]): unknown[] {
    const { conversion } = this.signature;
    if (conversion === undefined) return args;
    // An extra argument is probably meant for an `out`, and would never be filled.
    if (conversion.outs.length > 0) this.checkCount(args);
    return conversion.stage(args);
  }

  /** Writes the whole call to the mailbox: its arguments and its function. */
  post(args: unknown[]): void {
    this.writeArguments(args);
    setFunction(this.signature.handle, this.low, this.high);
  }

  /** Each string in `args` is replaced by its memory, so `args` must live until the call ends. */
  writeArguments(args: unknown[]): void {
    const { parameters } = this.signature;
    for (let i = 0; i < parameters.length; i++) {
      const memory = write(parameters[i], args[i]);
      if (memory !== undefined) args[i] = memory;
    }
  }

  /**
   * Reads the result of the call with these arguments. `text` is its string result, if already
   * read.
   */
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

  /** Frees the `owned` values of a call whose result is not read. */
  release(args: readonly unknown[], hasReturned: boolean): void {
    const { conversion } = this.signature;
    if (conversion?.isOwning) conversion.release(args, hasReturned);
  }

  closedError(): FermataError {
    return new FermataError("CLOSED", `Cannot call ${this.name}: its library is closed`);
  }

  /** The error of a call that a `noReturn` callback ended without throwing. */
  escapedError(): FermataError {
    const message = `Cannot finish ${this.name}: it fired an AsyncCallback that does not return`;
    return new FermataError("NO_RETURN", message);
  }
}
