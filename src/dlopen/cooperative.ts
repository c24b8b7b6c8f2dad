// What a suspending call needs in addition if it is to pause where C would block.

import { FIRST_VALUE, mailbox, setCooperation } from "../../ffi/dlopen/mailbox.ts";
import { host, native, toCString } from "../../ffi/dlopen/native.ts";
import { pointers } from "../../ffi/dlopen/pointers.ts";
import { FermataError } from "../../ffi/error.ts";
import { MAX_INT32 } from "../support/validate.ts";
import type { Callee } from "./callee.ts";
import { halvesOf } from "./values.ts";

/** As in rust/dlopen/src/cooperative.rs. */
const IS_ABORTABLE = 1;
const BORROWS_MEMORY = 2;

const firstValue = new Int32Array(mailbox, 8 * FIRST_VALUE, 2);
/** The calls that have paused and not ended, one of which may outlast two billion others. */
const underWay = new Set<number>();
let lastTicket = 0;

/** Makes a loaded library's blocking calls pause. `symbol` is any address of the library's. */
export function redirect(path: string, symbol: object | null): void {
  const halves = halvesOf(symbol, "pointer");
  if (native.cooperative_redirect(host, toCString(path), halves[0], halves[1]) === 0) return;
  const reason = native.memory_string(firstValue[0], firstValue[1]);
  throw new FermataError("UNSUPPORTED_PLATFORM", `Cannot make ${path} cooperative: ${reason}`);
}

/** What to call for a function. The C library is never redirected, so its own have stand-ins. */
export function standIn(address: object | null): object | null {
  const halves = halvesOf(address, "pointer");
  native.cooperative_stand_in(host, halves[0], halves[1]);
  return pointers.join(firstValue[0], firstValue[1]);
}

/** Completes the call that is in the mailbox, and gives its ticket, which is never 0. */
export function postCooperation(
  callee: Callee,
  signal: AbortSignal | undefined,
  stackSize: number,
): number {
  do lastTicket = lastTicket % MAX_INT32 + 1; while (underWay.has(lastTicket));
  const borrows = callee.signature.parameters.some(({ kind }) => kind === "buffer");
  const traits = (signal ? IS_ABORTABLE : 0) | (borrows ? BORROWS_MEMORY : 0);
  setCooperation(lastTicket, traits, Math.ceil(stackSize / 1024));
  return lastTicket;
}

/** Keeps a ticket from being given out again, until {@linkcode endCooperation}. */
export function holdTicket(ticket: number): void {
  underWay.add(ticket);
}

/** Makes the call's waits fail, from the one that it is in. */
export function abortWaits(ticket: number): void {
  native.cooperative_abort(host, ticket);
}

/** Unless C has returned, its job must never run again. */
export function endCooperation(ticket: number, hasReturned: boolean): void {
  underWay.delete(ticket);
  if (!hasReturned) native.cooperative_forget(host, ticket);
}
