// Checks the declaration of a C function, and makes the function that it asks for.

import type { Found, Wanted } from "../../ffi/dlopen/loader.ts";
import { checkStackSize, wrongType } from "../support/validate.ts";
import { Callee, type Lifetime } from "./callee.ts";
import { standIn } from "./cooperative.ts";
import { checkFunctionPointer } from "./function_pointers.ts";
import type { CallLock } from "./lock.ts";
import { nonblocking } from "./nonblocking.ts";
import { ordinary } from "./ordinary.ts";
import { openSignature, type Signature } from "./signature.ts";
import { DEFAULT_STACK_SIZE, suspending } from "./suspending.ts";
import type { ForeignFunction } from "./types.ts";

/** What a library's functions share. */
export interface Origin {
  readonly lifetime: Lifetime;
  readonly lock?: CallLock;
  readonly isCooperative?: boolean;
}

/** Deno lacks the first two, and a call with the last may run JavaScript. */
const NEVER_DIRECT: readonly unknown[] = ["cstring", "...", "function"];

export class Declaration {
  /** What to ask the loader for, if the function is an ordinary one that can be called directly. */
  readonly direct: Wanted["direct"];
  readonly #name: string;
  readonly #signature: Signature;
  readonly #isNonblocking: boolean;
  /** Only a suspending function has one. */
  readonly #stackSize: number | undefined;

  /** `name` is what errors call it. */
  constructor(definition: ForeignFunction, name: string) {
    const isSuspending = definition?.suspending ?? false;
    if (typeof isSuspending !== "boolean") throw wrongType("suspending", "a boolean", isSuspending);
    this.#name = name;
    this.#isNonblocking = Boolean(definition?.nonblocking);
    if (isSuspending && this.#isNonblocking) {
      throw new TypeError(`Cannot declare ${name}: it is both suspending and nonblocking`);
    }
    if (isSuspending) this.#stackSize = checkStackSize(definition.stackSize ?? DEFAULT_STACK_SIZE);
    this.#signature = openSignature(definition, name, isSuspending ? "suspending" : "plain");
    const { parameters, result } = definition;
    const needsDoor = result === "cstring" || parameters.some((it) => NEVER_DIRECT.includes(it));
    if (!isSuspending && !this.#isNonblocking && !needsDoor) this.direct = { parameters, result };
  }

  bind({ address, direct }: Found, { lifetime, lock, isCooperative = false }: Origin): unknown {
    if (isCooperative && this.#stackSize !== undefined) address = standIn(address);
    const callee = new Callee(this.#name, this.#signature, address, lifetime);
    if (this.#stackSize !== undefined) {
      checkFunctionPointer(address!, callee.low, callee.high, "pointer");
      return suspending(callee, this.#stackSize, lock, isCooperative);
    }
    return this.#isNonblocking ? nonblocking(callee) : ordinary(callee, direct);
  }
}
