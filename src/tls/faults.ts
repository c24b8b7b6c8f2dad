// Classifies and logs failures on this side of a connection.

import { type FermataErrorCode, messageOf } from "../../ffi/error.ts";

/** The failures of a handshake that no peer can cause. */
const OWN_CODES = new Set<FermataErrorCode>([
  "SIGNER_FAILED",
  "BAD_SIGNATURE",
  "LOOKUP_FAILED",
  "CALLBACK_FAILED",
  "ENGINE_FAILED",
  "STACK_ALLOCATION_FAILED",
  "OUT_OF_RESOURCES",
  "INTERNAL",
]);
const blamed = new WeakSet<object>();

/** Marks an error as this side's fault, though its code could be the peer's. */
export function ownFault<E extends Error>(error: E): E {
  blamed.add(error);
  return error;
}

export function isOwnFault(error: Error & { code?: FermataErrorCode }): boolean {
  return OWN_CODES.has(error.code!) || blamed.has(error);
}

const QUIET_MS = 60_000;
const MAX_KINDS = 16;

/** Prints each kind of fault at most once a minute, so that clients cannot flood the log. */
export class FaultLog {
  readonly #kinds = new Map<string, { printedAt: number; unprinted: number }>();

  /** Omits the stack, because Deno reads source maps to print one and panics if no fd is free. */
  report(context: string, error: unknown): void {
    this.say(`${context} ${Object(error).code}`, `${context}: ${messageOf(error)}`);
  }

  say(kind: string, line: string): void {
    const [now, last] = [Date.now(), this.#kinds.get(kind)];
    const isRecent = ({ printedAt } = { printedAt: NaN }) => Math.abs(now - printedAt) < QUIET_MS;
    if (isRecent(last)) return void last!.unprinted++;
    for (const [name, entry] of this.#kinds) {
      if (this.#kinds.size >= MAX_KINDS && !isRecent(entry)) this.#kinds.delete(name);
    }
    if (this.#kinds.size >= MAX_KINDS) return;
    this.#kinds.set(kind, { printedAt: now, unprinted: 0 });
    console.error(
      last?.unprinted ? `${line} (and ${last.unprinted} more since the last report)` : line,
    );
  }
}

/** Warnings about files. All contexts share it, since a client may create one per connection. */
export const warnings: FaultLog = new FaultLog();
