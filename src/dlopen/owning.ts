// Finds the function that frees an `owned` value.

import { native } from "../../ffi/dlopen/native.ts";
import { pointers } from "../../ffi/dlopen/pointers.ts";
import { FermataError } from "../../ffi/error.ts";
import { system } from "../../ffi/runtime.ts";
import { reportOrphan } from "../support/report.ts";
import { ordinary } from "./call/ordinary.ts";
import { isPromise } from "./callback/handler.ts";
import { Callee, type Lifetime } from "./types/callee.ts";
import type { Halves } from "./types/codecs/memory.ts";
import type { Free } from "./types/codecs/registry.ts";
import { openSignature } from "./types/signature.ts";

/** Gives the address of a library's symbol, or `null`. */
export type FindSymbol = (name: string) => object | null;

/** `user` names the function that returns the value. An `UnsafeFnPointer` has no `find`. */
export function findRelease(
  free: Free,
  user: string,
  lifetime: Lifetime,
  find: FindSymbol | undefined,
): (address: Halves) => void {
  if (typeof free === "function") {
    return ({ low, high }) => {
      const outcome = free(pointers.join(low, high) as never);
      if (isPromise(outcome)) outcome.then(undefined, reportOrphan);
    };
  }
  // On Linux a library uses the process's `malloc`, which may not be that of its own libc.
  const address = free === "free" && system() === "linux" ? null : find?.(free);
  if (address) {
    const signature = openSignature({ parameters: ["pointer"], result: "void" }, free, "plain");
    const call = ordinary(new Callee(free, signature, address, lifetime));
    return findRelease(call, user, lifetime, find);
  }
  if (free === "free") return ({ low, high }) => void native.memory_free(low, high);
  if (find === undefined) {
    throw new TypeError(`Cannot find ${free} for ${user}: pass owned() a function, not a name`);
  }
  const message = `Cannot load ${user}: owned() names ${free}, which its library lacks`;
  throw new FermataError("SYMBOL_NOT_FOUND", message);
}
