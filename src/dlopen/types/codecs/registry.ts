// What each name of a type, and each descriptor, stands for.

import { system } from "../../../../ffi/runtime.ts";
import { wrongType } from "../../../support/validate.ts";
import { addressCodecs } from "./addresses.ts";
import type { Codec } from "./codec.ts";
import { type IntegerCodec, numberCodecs, widened } from "./numbers.ts";
import { narrowString, wideString } from "./text.ts";

/** A function that frees, or its name in a library. */
export type Free = string | ((pointer: never) => unknown);

/** A type's codec, with the modifiers that wrapping descriptors have added. */
export interface Description {
  readonly codec: Codec;
  /** Set by `bits`. */
  readonly width?: number;
  readonly isAnonymous?: boolean;
  readonly direction?: "out" | "inout";
  /** Set by `owned`. */
  readonly free?: Free;
}

/** Each modifier, and the error text that says where it is allowed. */
const PLACES = {
  width: "bits() is only for a field",
  isAnonymous: "anonymous() is only for a field",
  direction: "out() and inout() are only for a parameter",
  free: "owned() is only for a function's result, or inside its out()",
};

export type Addition = keyof typeof PLACES;

const descriptors = new WeakMap<object, Description>();
let named: Map<unknown, Codec> | undefined;

export function register<T>(descriptor: object, description: Description): T {
  descriptors.set(descriptor, description);
  return Object.freeze(descriptor) as T;
}

/** Whether it is a type that Deno's FFI lacks, other than `"cstring"`. */
export function isDescribed(type: unknown): boolean {
  if (typeof type !== "string") return descriptors.has(type as object);
  return type === "long" || type === "ulong" || type === "wstring" || type === "utf16";
}

/** Checks a type, which may have only the `allowed` modifiers. `name` is what errors call it. */
export function describe(type: unknown, name: string, ...allowed: Addition[]): Description {
  const codec = (named ??= namedCodecs()).get(type);
  const description = codec ? { codec } : descriptors.get(type as object);
  if (description === undefined) {
    throw wrongType(name, "the name of a type, or a descriptor such as struct(…)", type);
  }
  for (const addition of Object.keys(PLACES) as Addition[]) {
    if ((description as Description)[addition] === undefined || allowed.includes(addition)) {
      continue;
    }
    throw new TypeError(`${name} is not allowed: ${PLACES[addition]}`);
  }
  return description;
}

function namedCodecs(): Map<unknown, Codec> {
  const numbers = numberCodecs();
  const isWindows = system() === "win32";
  return new Map(Object.entries({
    ...numbers,
    ...addressCodecs(),
    long: isWindows ? widened(numbers.i32 as IntegerCodec) : numbers.i64,
    ulong: isWindows ? widened(numbers.u32 as IntegerCodec) : numbers.u64,
    cstring: narrowString(),
    wstring: wideString(isWindows ? 2 : 4),
    utf16: wideString(2),
  }));
}
