import { wrongType } from "../support/validate.ts";
import { nonblocking, ordinary } from "./ordinary.ts";
import { ADDRESS } from "./signature.ts";
import { Declaration, isSuspending } from "./suspending.ts";
import type { ForeignFunction, ForeignSymbol } from "./types.ts";
import { write } from "./values.ts";

const NAME = "the function pointer";
/** Nothing tells when a bare pointer's library is closed. */
const UNKNOWN_LIFETIME = { isClosed: false, isUnloaded: false };

/**
 * `Deno.UnsafeFnPointer`, with the flag `suspending` as for {@linkcode dlopen}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen, UnsafeFnPointer } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", { abs: { type: "pointer" } });
 * const abs = new UnsafeFnPointer(libc.symbols.abs!, {
 *   parameters: ["i32"],
 *   result: "i32",
 *   suspending: true,
 * });
 * assert.equal(await abs.call(-7), 7);
 * ```
 */
export class UnsafeFnPointer<const Fn extends ForeignFunction> {
  /** The address of the function. */
  readonly pointer: Deno.PointerObject;
  /** The declaration that it was made with. */
  readonly definition: Fn;
  /** Calls the function. */
  readonly call: ForeignSymbol<Fn>;

  /** Declares the function at an address. The caller vouches that it is there, and stays. */
  constructor(pointer: Deno.PointerObject, definition: Fn) {
    if (pointer === null) throw wrongType("pointer", "the address of a function", pointer);
    this.pointer = pointer;
    this.definition = definition;
    this.call = bind(pointer, definition) as ForeignSymbol<Fn>;
  }
}

function bind(pointer: Deno.PointerObject, definition: ForeignFunction): unknown {
  if (isSuspending(definition)) {
    const declaration = new Declaration(definition, NAME);
    // The checks are those of an argument.
    write({ ...ADDRESS, kind: "function" }, pointer, "pointer");
    return declaration.bind(pointer, UNKNOWN_LIFETIME);
  }
  const plain = new Deno.UnsafeFnPointer(pointer as Deno.PointerObject<never>, definition);
  const call = plain.call.bind(plain) as () => unknown;
  return (definition.nonblocking ? nonblocking : ordinary)(call, NAME, UNKNOWN_LIFETIME);
}
