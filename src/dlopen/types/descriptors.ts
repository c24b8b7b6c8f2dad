// The descriptors of pointers and of enumerations.

import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import { checkBoolean, checkName, checkOptions, wrongType } from "../../support/validate.ts";
import { explain } from "./codecs/codec.ts";
import { Memory } from "./codecs/memory.ts";
import { lateReferenceTo, referenceTo } from "./codecs/references.ts";
import { describe, register } from "./codecs/registry.ts";
import { listOf } from "./codecs/sequences.ts";
import type {
  EnumerationType,
  FunctionPointerType,
  InoutType,
  ListType,
  OpaqueType,
  OutType,
  OwnedType,
  RefType,
} from "./descriptor_types.ts";
import type {
  Descriptor,
  IntegerType,
  LongType,
  NativeBigIntType,
  NativeSignature,
  PointerObject,
  StoredType,
  StringType,
} from "./native.ts";

/**
 * An integer whose members are properties of the descriptor.
 *
 * @example
 * ```ts
 * import { enumeration } from "@fermata/async/dlopen";
 *
 * const Whence = enumeration("i32", { SEEK_SET: 0, SEEK_CUR: 1, SEEK_END: 2 });
 * Whence.SEEK_END satisfies 2;
 * ```
 */
export function enumeration<
  const T extends IntegerType,
  const Members extends Record<string, T extends NativeBigIntType | LongType ? bigint : number>,
>(type: T, members: Members): EnumerationType<T, Members> {
  const name = "The type of an enumeration";
  const { codec } = describe(type, name);
  if (codec.form !== "integer") throw wrongType(name, "an integer type", type);
  if (typeof members !== "object" || members === null) {
    throw wrongType("The members of an enumeration", "an object", members);
  }
  const [view, memory] = [new DataView(new ArrayBuffer(8)), new Memory(false)];
  const checked = Object.entries(members).map(([key, value]) => {
    try {
      codec.write(view, 0, value, memory);
    } catch (error) {
      throw explain(error, `The member ${key}`);
    }
    return [key, codec.read(view, 0, false)];
  });
  return register(Object.fromEntries(checked), { codec });
}

/**
 * A pointer that TypeScript tells apart from those of other names.
 *
 * @example
 * ```ts
 * import { dlopen, opaque } from "@fermata/async/dlopen";
 *
 * const Folder = opaque("DIR");
 * using libc = dlopen("libc.so.6", {
 *   opendir: { parameters: ["cstring"], result: Folder },
 *   closedir: { parameters: [Folder], result: "i32" },
 * });
 * libc.symbols.closedir(libc.symbols.opendir("."));
 * ```
 */
export function opaque<const Name extends string>(name: Name): OpaqueType<Name> {
  return register({ name: checkName("name", name) }, describe("pointer", name));
}

/**
 * A `"function"` of one signature. The descriptor serves as that signature too.
 *
 * @example
 * ```ts
 * import { AsyncCallback, functionPointer, struct } from "@fermata/async/dlopen";
 *
 * const Log = functionPointer({ parameters: ["cstring"], result: "void" });
 * const Hooks = struct({ log: Log });
 * using log = new AsyncCallback(Log, (line) => console.log(line));
 * Hooks.write(new Uint8Array(Hooks.size), { log: log.pointer });
 * ```
 */
export function functionPointer<const Signature extends NativeSignature>(
  signature: Signature,
): FunctionPointerType<Signature> {
  const { parameters, result } = signature ?? {};
  const name = "The signature of a function pointer";
  if (!Array.isArray(parameters) || result === undefined) {
    throw wrongType(name, "an object with parameters and a result", signature);
  }
  return register({ parameters, result }, describe("function", name));
}

/**
 * A pointer to one value, which is copied, or `null`. For a type that is not declared yet, give a
 * function that returns it.
 *
 * It also takes a pointer in place of the value, unless `type` is itself `"pointer"`, an `opaque`
 * or a function.
 *
 * @example
 * ```ts
 * import { ref, struct } from "@fermata/async/dlopen";
 *
 * const Node = struct({ value: "i32", next: ref(() => Node) });
 * Node.write(new Uint8Array(Node.size), { value: 1, next: { value: 2 } });
 * ```
 */
// With a narrower constraint than `Function`, inferring a recursive type would be circular.
// deno-lint-ignore ban-types
export function ref<const T extends StoredType | Function>(type: T): RefType<T> {
  const name = "The type that ref() points to";
  const codec = typeof type === "function"
    ? lateReferenceTo(() => describe(type(), name).codec)
    : referenceTo(describe(type, name).codec);
  return register({}, { codec });
}

/**
 * A pointer to a list that ends at a `NULL`, or at an element that is all zero. Its value is an
 * array.
 *
 * With `terminated: false` C is told the length some other way. An element may then be `null` or
 * zero, and from C the list is only a pointer.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen, list } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", { environ: { type: list("cstring") } });
 * assert(libc.symbols.environ!.some((entry) => entry.startsWith("PATH=")));
 * ```
 */
export function list<const T extends StoredType, const IsTerminated extends boolean = true>(
  type: T,
  options: { terminated?: IsTerminated } = {},
): ListType<T, NoInfer<IsTerminated>> {
  checkOptions(options);
  warnOfUnknownKeys(options, ["terminated"], "the options of a list");
  const { codec } = describe(type, "The type of a list's elements");
  return register({}, {
    codec: listOf(codec, checkBoolean("terminated", options.terminated ?? true)),
  });
}

/**
 * A pointer that C fills. It takes no argument, and the function gives `[result, ...outs]`. The
 * value starts as zeros, and is read whatever the result is.
 *
 * A handler returns its outs in the same way. Nothing is written to a `NULL` pointer, or after C
 * has resumed without the handler.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen, out } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", { frexp: { parameters: ["f64", out("i32")], result: "f64" } });
 * assert.deepEqual(libc.symbols.frexp(8), [0.5, 4]);
 * ```
 */
export function out<const T extends StoredType | Descriptor<"owned">>(type: T): OutType<T> {
  return register({}, { ...describe(type, "The type of out()", "free"), direction: "out" });
}

/**
 * As {@linkcode out}, but it takes the initial value as an argument. That argument is never
 * changed. A handler gets `null` for a `NULL` pointer.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen, inout } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", {
 *   strsep: { parameters: [inout("cstring"), "cstring"], result: "cstring" },
 * });
 * assert.deepEqual(libc.symbols.strsep("a,b,c", ","), ["a", "b,c"]);
 * ```
 */
export function inout<const T extends StoredType>(type: T): InoutType<T> {
  return register({}, { ...describe(type, "The type of inout()"), direction: "inout" });
}

/**
 * A result or an {@linkcode out} that is copied and then freed exactly once, even if the call has
 * failed. `NULL` is not freed. The copy is made before anything else uses the call's thread.
 *
 * `free` is a function that takes the pointer, or the name of one in the library or its
 * dependencies. An `UnsafeFnPointer` has no library, so there the only name is `"free"`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen, owned } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", {
 *   strdup: { parameters: ["cstring"], result: owned("cstring", "free") },
 * });
 * assert.equal(libc.symbols.strdup("copy"), "copy");
 * ```
 */
export function owned<const T extends StringType | Descriptor<"ref" | "list">>(
  type: T,
  free: string | ((pointer: PointerObject<never>) => unknown),
): OwnedType<T> {
  const name = "The type of owned()";
  const { codec } = describe(type, name);
  if (codec.form !== "pointer" || !codec.follows) {
    throw wrongType(name, "one that is copied: a string, a ref() or a list()", type);
  }
  return register({}, { codec, free: typeof free === "function" ? free : checkName("free", free) });
}
