import { answerWithTailCall } from "../../../ffi/dlopen/mailbox.ts";
import { wrongType } from "../../support/validate.ts";
import { Callee } from "../types/callee.ts";
import type { Part } from "../types/conversion.ts";
import type { Caller } from "./caller.ts";
import { Reply } from "./handler.ts";
import type { Signature } from "../types/signature.ts";

/** What {@linkcode tailCall} gives, for a handler to return. */
export interface TailCall {
  /** Distinguishes it from a result. */
  readonly [Symbol.toStringTag]: "TailCall";
}

class PendingCall extends Reply implements TailCall {
  readonly callee: Callee;
  readonly args: unknown[];

  constructor(callee: Callee, args: unknown[]) {
    super();
    this.callee = callee;
    this.args = args;
  }

  get [Symbol.toStringTag](): "TailCall" {
    return "TailCall";
  }

  /** Writes the tail call to the mailbox as the callback's answer. */
  answer(callback: Signature, caller: Caller): void {
    const { callee } = this;
    const [ours, theirs] = [callee.signature.returns, callback.returns];
    if (ours !== theirs && ours !== "void" && theirs !== "void") {
      throw new TypeError(
        `Cannot tail-call ${callee.name}: its result is not of the callback's type`,
      );
    }
    const { conversion } = callee.signature;
    const isOwned = ({ description }: Part) => description?.free !== undefined;
    // An owned result is C's to free, if C gets it.
    if (conversion?.outs.some(isOwned) || (conversion?.isOwning && theirs === "void")) {
      throw new TypeError(`Cannot tail-call ${callee.name}: nothing would free its owned() value`);
    }
    const args = callee.stage([...this.args]);
    if (callee.lifetime.isUnloaded) throw callee.closedError();
    caller.admit(callee.signature.parameters, args);
    callee.post(args);
    callee.lifetime.wasEntered = true;
    caller.keep(args);
    answerWithTailCall();
  }
}

/**
 * A handler returns this to run the C function `fn` in the callback's place, on C's stack. `fn`'s
 * result becomes the callback's, so their types must match unless one is `void`.
 *
 * That is the only way to call a function that does not return, such as `lua_error` or `png_error`:
 * it may `longjmp` or throw to a frame further up that stack.
 *
 * `fn` is any function of {@linkcode dlopen}, or the `call` of an {@linkcode UnsafeFnPointer}. If
 * it is `void` and returns, C gets the callback's `onError`. Its outs are dropped, and C must free
 * an `owned` result. The tail call is refused if that would leak.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { AsyncCallback, dlopen, tailCall, UnsafeFnPointer } from "@fermata/async/dlopen";
 *
 * const STEP = { parameters: ["i32"], result: "i32" } as const;
 * using libc = dlopen("libc.so.6", { abs: STEP });
 * using distance = new AsyncCallback(STEP, async (n) => {
 *   const origin = await Promise.resolve(10);
 *   return tailCall(libc.symbols.abs, n - origin);
 * });
 * const fromC = new UnsafeFnPointer(distance.pointer, { ...STEP, suspending: true });
 * assert.equal(await fromC.call(3), 7);
 * ```
 */
export function tailCall<Args extends readonly unknown[]>(
  fn: (...args: Args) => unknown,
  ...args: NoInfer<Args>
): TailCall {
  const callee = Callee.of(fn);
  if (callee === undefined) throw wrongType("fn", "a function from Fermata's dlopen", fn);
  callee.checkCount(args);
  return new PendingCall(callee, [...args]);
}
