import { wrongType } from "../support/validate.ts";
import { Declaration } from "./declaration.ts";
import { connect } from "./host.ts";
import type { PointerObject } from "./types/native.ts";
import type { ForeignFunction, ForeignSymbol } from "./api.ts";

const NAME = "the function pointer";
/** There is no way to know when a bare pointer's library is closed. */
const UNKNOWN_ORIGIN = { lifetime: { isClosed: false, isUnloaded: false, wasEntered: false } };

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
  readonly pointer: PointerObject;
  /** The declaration that it was made with. */
  readonly definition: Fn;
  /** Calls the function. */
  readonly call: ForeignSymbol<Fn>;

  /**
   * Declares the function at an address. The caller must ensure that it is valid and stays loaded.
   */
  constructor(pointer: PointerObject, definition: Fn) {
    if (pointer === null) throw wrongType("pointer", "the address of a function", pointer);
    connect();
    this.pointer = pointer;
    this.definition = definition;
    const declaration = new Declaration(definition, NAME);
    this.call = declaration.bind({ address: pointer }, UNKNOWN_ORIGIN) as ForeignSymbol<Fn>;
  }
}
