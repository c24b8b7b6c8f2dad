// C's types, as Deno's FFI names them. They need no `Deno` namespace. Where there is one, they are
// compatible with its pointers and branded types.

/** @internal */
type DenoPointer = typeof globalThis extends
  { Deno: { UnsafePointer: { create(value: bigint): infer Pointer } } } ? NonNullable<Pointer>
  : { readonly "~pointsTo": unknown };

/**
 * What a type such as `Deno.NativeU8Enum` narrows its values to.
 * @internal
 */
type Narrowed<Type, Otherwise> = keyof DenoPointer extends infer Brand extends keyof Type
  ? Type[Brand]
  : Otherwise;

/** A pointer that is not null. It is opaque; see {@linkcode UnsafePointer}. */
export type PointerObject<T = unknown> = { [Brand in keyof DenoPointer]: T };

/** A pointer, or `null`. */
export type PointerValue<T = unknown> = PointerObject<T> | null;

/**
 * Memory whose address C gets, or the bytes of a struct. An empty `ArrayBuffer`, or a view of one,
 * is `NULL`.
 */
export type NativeBytes = ArrayBufferLike | ArrayBufferView<ArrayBufferLike>;

/**
 * The types whose values are numbers. An integer argument must be whole, and in the range of `i32`,
 * or of `u32` if unsigned. Within that range, 8-bit and 16-bit arguments wrap around.
 */
export type NativeNumberType = "u8" | "i8" | "u16" | "i16" | "u32" | "i32" | "f32" | "f64";

/** The types whose values are bigints. An argument beyond 64 bits wraps around. */
export type NativeBigIntType = "u64" | "i64" | "usize" | "isize";

/** A struct that is passed by value, as in Deno. Its value is its bytes. */
export interface NativeStructType {
  /** Its fields, in order. */
  readonly struct: readonly (DenoScalarType | NativeStructType)[];
}

/** @internal */
type DenoScalarType =
  | NativeNumberType
  | NativeBigIntType
  | "bool"
  | "pointer"
  | "buffer"
  | "function";

/**
 * The types whose values are strings or `null`. A string must have no NUL. Invalid UTF-8 or UTF-32
 * becomes U+FFFD.
 * @internal
 */
export type StringType = "cstring" | "wstring" | "utf16";

/**
 * C's `long`, of the platform's size.
 * @internal
 */
export type LongType = "long" | "ulong";

/** @internal */
export type IntegerType = Exclude<NativeNumberType, "f32" | "f64"> | NativeBigIntType | LongType;

/**
 * The base type of `struct`, `ref` and the like. It omits their values, so types can be recursive.
 */
export interface Descriptor<Kind extends string = string> {
  /** The kind of descriptor. It exists only for TypeScript. */
  readonly "~kind": Kind;
}

/** A type that a pointer can point to, or that an array can hold. */
export type StoredType =
  | DenoScalarType
  | LongType
  | StringType
  | Descriptor<
    "struct" | "union" | "array" | "enumeration" | "opaque" | "function" | "ref" | "list"
  >;

/** A type that a field of `struct` or `union` can have. */
export type FieldType = StoredType | Descriptor<"bits" | "anonymous">;

/** The type of a parameter, a result or a variable. */
export type NativeType = StoredType | NativeStructType | Descriptor<"out" | "inout" | "owned">;

/** The type of a C function. Its arguments, and its result, may each take 32 KiB. */
export interface NativeSignature {
  /** Those after a `"..."` are variadic. It takes no argument itself. */
  parameters: readonly (NativeType | "...")[];
  /** What it returns. */
  result: NativeType | "void";
}

/**
 * An unknown signature. It is assignable to Deno's signatures, which lack `"cstring"`, and to ours.
 * @internal
 */
export interface AnySignature {
  /** Any parameters. */
  parameters: readonly Any[];
  /** Any result. */
  result: Any;
}

/** @internal */
// deno-lint-ignore no-explicit-any
type Any = any;

/**
 * `Type`, unless `Part` is of an {@linkcode AnySignature}.
 * @internal
 */
export type IfKnown<Part, Type> = 0 extends 1 & Part ? Any : Type;

/** What C gives for a type. */
export type FromNative<T> = T extends Descriptor ? T["~from" & keyof T]
  : T extends NativeStructType ? Uint8Array<ArrayBuffer>
  : T extends NativeNumberType ? Narrowed<T, number>
  : T extends NativeBigIntType | LongType ? bigint
  : T extends "bool" ? boolean
  : T extends "pointer" ? Narrowed<T, PointerObject> | null
  : T extends "function" | "buffer" ? PointerValue<Narrowed<T, unknown>>
  : T extends StringType ? string | null
  : T extends "void" ? void
  : never;

/** What C takes for a type. */
export type ToNative<T> =
  | (T extends Descriptor ? T["~to" & keyof T]
    : T extends NativeStructType ? NativeBytes
    : T extends "buffer" ? NativeBytes | null
    : FromNative<T>)
  | DenoValue<T>;

/**
 * Deno's name for the same values. Code that is generic in `T` cannot tell that they are the same.
 * @internal
 */
// @ts-ignore There may be no `Deno` namespace, and `T` may be a descriptor. JSR keeps this comment.
/** @ts-ignore A .d.ts file keeps this one. */
type DenoValue<T> = typeof globalThis extends HasFfi ? Deno.ToNativeResultType<T> : never;

/** @internal */
type HasFfi = { Deno: { UnsafePointer: unknown } };

/**
 * The parameters that take an argument.
 * @internal
 */
type Passed<P> = P extends readonly [infer First, ...infer Rest]
  ? First extends "..." | Descriptor<"out"> ? Passed<Rest> : [First, ...Passed<Rest>]
  : P extends readonly [] ? []
  : P extends readonly (infer Each)[] ? Each[]
  : never;

/**
 * The parameters that C fills.
 * @internal
 */
export type Outs<P> = 0 extends 1 & P ? []
  : P extends readonly [infer First, ...infer Rest] ? 0 extends 1 & First ? Outs<Rest>
    : [First] extends [Descriptor<"out" | "inout">] ? [First, ...Outs<Rest>]
    : Outs<Rest>
  : [];

/**
 * What a function gives: its result, or that and its outs.
 * @internal
 */
export type Returned<P, Result> = Outs<P> extends infer Types extends [unknown, ...unknown[]]
  ? [FromNative<Result>, ...{ [I in keyof Types]: FromNative<Types[I]> }]
  : FromNative<Result>;

/** The arguments of a function with these parameters. */
export type ToNativeArguments<P> = Passed<P> extends infer Types extends unknown[]
  ? { [I in keyof Types]: ToNative<Types[I]> }
  : never;

/** The arguments of a handler with these parameters. */
export type FromNativeArguments<P> = Passed<P> extends infer Types extends unknown[]
  ? { [I in keyof Types]: IfKnown<Types[I], FromNative<Types[I]>> }
  : never;
