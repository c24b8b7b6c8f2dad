// The TypeScript types of descriptors. Properties that start with `~` do not exist at run time.

import type {
  Descriptor,
  FromNative,
  LongType,
  NativeBigIntType,
  NativeBytes,
  NativeSignature,
  PointerObject,
  PointerValue,
  StringType,
  ToNative,
} from "./native.ts";

/**
 * The value of a type inside a union, where pointers are not followed.
 * @internal
 */
export type Shallow<T> = T extends StringType | Descriptor<"ref" | "list"> ? PointerValue
  : T extends Descriptor<"struct" | "union" | "array" | "anonymous"> ? T["~shallow" & keyof T]
  : FromNative<T>;

/**
 * What a field or an element takes. A pointer of any type may be given as it is.
 * @internal
 */
export type Stored<T> = T extends StringType | "buffer" ? ToNative<T> | PointerObject
  : ToNative<T>;

/** @internal */
export type Values<T> = { from: FromNative<T>; shallow: Shallow<T>; to: Stored<T> };

/**
 * The fields that have names.
 * @internal
 */
export type Named<Fields, Way extends keyof Values<never>> = {
  -readonly [K in keyof Fields as Fields[K] extends Descriptor<"anonymous"> ? never : K]: Values<
    Fields[K]
  >[Way];
};

/**
 * The fields of all the anonymous members.
 * @internal
 */
export type Lifted<Fields, Way extends keyof Values<never>> = {
  [K in keyof Fields]: (
    values: Fields[K] extends Descriptor<"anonymous"> ? Values<Fields[K]>[Way] : unknown,
  ) => void;
}[keyof Fields] extends (values: infer All) => void ? All
  : unknown;

/** @internal */
export type Whole<Fields, Way extends keyof Values<never>> =
  & Named<Fields, Way>
  & Lifted<Fields, Way> extends infer All ? { [K in keyof All]: All[K] } : never;

/** What the descriptors of structs, unions and arrays have in common. */
export interface AggregateType<Kind extends string> extends Descriptor<Kind> {
  /** C's `sizeof`. */
  readonly size: number;
  /** C's `alignof`. */
  readonly align: number;
  /** Copies the value that is at a pointer, or at the start of some bytes. */
  read(source: PointerObject | NativeBytes): this["~from" & keyof this];
  /**
   * Overwrites the whole value at a pointer or in a buffer. Omitted fields become zero.
   *
   * The copies of its strings, `ref`s and `list`s live as long as the buffer, or until the next
   * `write` there. Behind a pointer nothing could keep them alive, so they are refused.
   */
  write(target: PointerObject | NativeBytes, value: this["~to" & keyof this]): void;
}

/** What a struct's and a union's descriptors have in common. */
export interface RecordType<Kind extends string, Fields> extends AggregateType<Kind> {
  /** What C gives. */
  readonly "~from": Whole<Fields, Kind extends "union" ? "shallow" : "from">;
  /** What C gives in a union. */
  readonly "~shallow": Whole<Fields, "shallow">;
  /** What C takes. */
  readonly "~to": Partial<Whole<Fields, "to">>;
  /** C's `offsetof`. A bit-field has none. */
  offsetOf(name: keyof this["~from"] & string): number;
}

/** What `struct` gives. */
export interface StructType<Fields> extends RecordType<"struct", Fields> {}

/** What `union` gives. */
export interface UnionType<Fields> extends RecordType<"union", Fields> {}

/** What `array` gives. */
export interface ArrayType<T> extends AggregateType<"array"> {
  /** What C gives. */
  readonly "~from": T extends "char" ? string : FromNative<T>[];
  /** What C gives in a union. */
  readonly "~shallow": T extends "char" ? string : Shallow<T>[];
  /** What C takes. */
  readonly "~to": T extends "char" ? string : Elements<Stored<T>>;
}

/**
 * An array, or a typed array.
 * @internal
 */
export type Elements<Value> = readonly Value[] | (ArrayLike<Value> & ArrayBufferView);

/**
 * A descriptor whose values are those of another type.
 * @internal
 */
export interface Like<Kind extends string, T> extends Descriptor<Kind> {
  /** What C gives. */
  readonly "~from": FromNative<T>;
  /** What C takes. */
  readonly "~to": Stored<T>;
}

/** What `bits` gives. */
export interface BitsType<T> extends Like<"bits", T> {}

/** What `owned` gives. */
export interface OwnedType<T> extends Like<"owned", T> {}

/** What `out` gives. */
export interface OutType<T> extends Like<"out", T> {}

/** What `inout` gives. */
export interface InoutType<T> extends Like<"inout", T> {}

/** What `anonymous` gives. */
export interface AnonymousType<T> extends Descriptor<"anonymous"> {
  /** What C gives. */
  readonly "~from": T extends Descriptor<"bits"> ? unknown : FromNative<T>;
  /** What C gives in a union. */
  readonly "~shallow": T extends Descriptor<"bits"> ? unknown : Shallow<T>;
  /** What C takes. */
  readonly "~to": T extends Descriptor<"bits"> ? unknown : ToNative<T>;
}

/**
 * A type whose values are the same in both directions.
 * @internal
 */
export interface Scalar<Kind extends string, Value> extends Descriptor<Kind> {
  /** What C gives. */
  readonly "~from": Value;
  /** What C takes. */
  readonly "~to": Value;
}

/** What `enumeration` gives. Other numbers than its members are allowed, since flags combine. */
export type EnumerationType<T, Members> =
  & Readonly<Members>
  & Scalar<
    "enumeration",
    | Members[keyof Members]
    | ((T extends NativeBigIntType | LongType ? bigint : number) & Record<never, never>)
  >;

/** What `opaque` gives. */
export interface OpaqueType<Name extends string> extends Scalar<"opaque", PointerValue<Name>> {}

/** What `functionPointer` gives. It can be used as a signature too. */
export interface FunctionPointerType<Signature extends NativeSignature>
  extends Scalar<"function", PointerValue<Signature>> {
  /** The signature's. */
  readonly parameters: Signature["parameters"];
  /** The signature's. */
  readonly result: Signature["result"];
}

/** @internal */
export type Resolved<T> = T extends () => infer Type ? Type : T;

/** What `ref` gives. */
export interface RefType<T> extends Descriptor<"ref"> {
  /** What C gives. */
  readonly "~from": FromNative<Resolved<T>> | null;
  /** What C takes. */
  readonly "~to": ToNative<Resolved<T>> | PointerObject | null;
}

/** What `list` gives. */
export interface ListType<T, IsTerminated = true> extends Descriptor<"list"> {
  /** What C gives. */
  readonly "~from": IsTerminated extends false ? PointerValue : NonNullable<FromNative<T>>[] | null;
  /** What C takes. */
  readonly "~to":
    | Elements<IsTerminated extends false ? Stored<T> : NonNullable<Stored<T>>>
    | PointerObject
    | null;
}
