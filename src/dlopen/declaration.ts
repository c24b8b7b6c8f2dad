// Checks the declaration of a C function, and makes the function that it asks for.

import { leafFunction } from "../../ffi/dlopen/bun.ts";
import type { Found, Wanted } from "../../ffi/dlopen/loader.ts";
import { showName } from "../support/inspect.ts";
import { warnOfUnknownKeys, warnOnce } from "../support/misspelling.ts";
import { checkBoolean, checkStackSize } from "../support/validate.ts";
import type { ForeignFunction } from "./api.ts";
import { type CallThread, checkThread } from "./call/call_thread.ts";
import { type Cooperation, standIn } from "./call/cooperative.ts";
import type { CallLock } from "./call/lock.ts";
import { nonblocking } from "./call/nonblocking.ts";
import { ordinary } from "./call/ordinary.ts";
import { suspending } from "./call/suspending.ts";
import { findRelease, type FindSymbol } from "./owning.ts";
import { Callee, type Lifetime } from "./types/callee.ts";
import { checkFunctionPointer } from "./types/function_pointers.ts";
import { isPlainValue } from "./types/plain_values.ts";
import { openSignature, type Signature, toPlainType } from "./types/signature.ts";

/** What a library's functions share. */
export interface Origin {
  readonly lifetime: Lifetime;
  readonly lock?: CallLock;
  readonly thread?: boolean | CallThread;
  readonly cooperation?: Cooperation;
  readonly find?: FindSymbol;
}

const KEYS = [
  "parameters",
  "result",
  "name",
  "optional",
  "suspending",
  "nonblocking",
  "leaf",
  "thread",
  "stackSize",
];

export class Declaration {
  /** The signature for the runtime's own FFI, if this ordinary function can use it. */
  readonly direct: Wanted["direct"];
  readonly #name: string;
  readonly #signature: Signature;
  readonly #kind: "ordinary" | "suspending" | "nonblocking";
  readonly #isLeaf: boolean;
  readonly #thread: boolean | CallThread | undefined;
  readonly #stackSize: number | undefined;

  /** `name` is what errors call it. */
  constructor(definition: ForeignFunction, name: string) {
    const isSuspending = checkBoolean("suspending", definition?.suspending ?? false);
    if (isSuspending && definition.nonblocking) {
      throw new TypeError(`Cannot declare ${name}: it is both suspending and nonblocking`);
    }
    this.#name = name;
    this.#kind = isSuspending ? "suspending" : definition?.nonblocking ? "nonblocking" : "ordinary";
    this.#signature = openSignature(definition, name, isSuspending ? "suspending" : "plain");
    warnOfUnknownKeys(definition, KEYS, `the declaration of ${name}`);
    this.#isLeaf = checkBoolean("leaf", definition.leaf ?? false) && this.#kind === "ordinary";
    if (definition.leaf && !this.#isLeaf) {
      warnOnce(`"leaf" in the declaration of ${name} is ignored, since it is ${this.#kind}`);
    }
    const { thread, stackSize } = definition;
    if (isSuspending) {
      this.#thread = checkThread(thread);
      this.#stackSize = stackSize == undefined ? undefined : checkStackSize(stackSize);
    } else if (thread || stackSize) {
      const key = thread ? "thread" : "stackSize";
      warnOnce(`"${key}" in the declaration of ${name} is ignored without "suspending: true"`);
    }
    // Deno has neither strings nor variadic functions.
    const [result, ...parameters] = [definition.result, ...definition.parameters].map(toPlainType);
    const suitsDeno = result !== "cstring" && !parameters.includes("...") &&
      !this.#signature.conversion;
    if (this.#kind === "ordinary" && suitsDeno && this.#signature.parameters.every(isPlainValue)) {
      this.direct = { parameters, result };
    }
  }

  /** The function has its C name, which stack traces and `console.log` show. */
  bind(found: Found, origin: Origin): unknown {
    return showName(this.#make(found, origin), this.#name);
  }

  #make({ address, direct }: Found, origin: Origin): object {
    const { lifetime, lock, thread, cooperation, find } = origin;
    this.#signature.conversion?.bind((free) => findRelease(free, this.#name, lifetime, find));
    if (cooperation && this.#kind === "suspending") address = standIn(address);
    const callee = new Callee(this.#name, this.#signature, address, lifetime, this.#isLeaf);
    if (this.#isLeaf && this.direct) direct ??= leafFunction(address!, this.direct);
    if (this.#kind === "ordinary") return ordinary(callee, direct);
    if (this.#kind === "nonblocking") return nonblocking(callee);
    checkFunctionPointer(address!, callee.low, callee.high, "pointer");
    const stackSize = this.#stackSize;
    return suspending({ callee, cooperation, lock, thread: this.#thread ?? thread, stackSize });
  }
}
