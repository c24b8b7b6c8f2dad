// The descriptors of structs and unions, and of what only they can hold.

import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import { checkBoolean, checkInteger, checkOptions, wrongType } from "../../support/validate.ts";
import { accessTo } from "./access.ts";
import type { Codec } from "./codecs/codec.ts";
import type { Member } from "./codecs/layout.ts";
import { RecordCodec } from "./codecs/records.ts";
import { describe, register } from "./codecs/registry.ts";
import { arrayOf } from "./codecs/sequences.ts";
import { charArray } from "./codecs/text.ts";
import type {
  AnonymousType,
  ArrayType,
  BitsType,
  StructType,
  UnionType,
} from "./descriptor_types.ts";
import type { Descriptor, FieldType, IntegerType, StoredType } from "./native.ts";

/** The options of {@linkcode struct} and {@linkcode union}. */
export interface RecordOptions {
  /** No padding, as with `__attribute__((packed))`. */
  packed?: boolean;
}

/**
 * A C struct, whose values are plain objects. A field that is left out is zero. A wrong or unknown
 * field, or a number, string or array that does not fit, is a `TypeError` with the field's path.
 *
 * On x86-64 outside Windows, a struct of up to 16 bytes cannot be passed by value if it has a
 * misaligned field or eight bytes of padding.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen, struct } from "@fermata/async/dlopen";
 *
 * const Division = struct({ quot: "i32", rem: "i32" });
 * using libc = dlopen("libc.so.6", { div: { parameters: ["i32", "i32"], result: Division } });
 * assert.deepEqual(libc.symbols.div(7, 2), { quot: 3, rem: 1 });
 * ```
 */
export function struct<const Fields extends Record<string, FieldType>>(
  fields: Fields,
  options: RecordOptions = {},
): StructType<Fields> {
  return record("struct", fields, options);
}

/**
 * A C union. Give C one member. C gives them all, and each string, `ref` or `list` as its pointer.
 *
 * Several members are accepted if they agree, so a union that came from C can go back. To change
 * it, replace it with an object of one member.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { union } from "@fermata/async/dlopen";
 *
 * const Float = union({ value: "f32", bits: "u32" });
 * assert.deepEqual(Float.read(Float32Array.of(1)), { value: 1, bits: 0x3f800000 });
 * ```
 */
export function union<const Fields extends Record<string, FieldType>>(
  fields: Fields,
  options: RecordOptions = {},
): UnionType<Fields> {
  return record("union", fields, options);
}

/**
 * An array of a fixed length. A shorter value is filled with zeros. `array("char", n)` is a UTF-8
 * string, which must fit with its NUL.
 *
 * @example
 * ```ts
 * import { array, struct } from "@fermata/async/dlopen";
 *
 * const UnixAddress = struct({ sun_family: "u16", sun_path: array("char", 108) });
 * ```
 */
export function array<const T extends StoredType | "char">(type: T, length: number): ArrayType<T> {
  checkInteger("The length of an array", length, 0);
  const codec = type === "char"
    ? charArray(length)
    : arrayOf(describe(type, "The type of an array's elements").codec, length);
  return register(accessTo(checkSize(codec), "The array"), { codec });
}

/**
 * A bit-field.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { bits, struct } from "@fermata/async/dlopen";
 *
 * const Header = struct({ length: bits("u8", 4), version: bits("u8", 4) });
 * assert.deepEqual(Header.read(Uint8Array.of(0x45)), { length: 5, version: 4 });
 * ```
 */
export function bits<const T extends IntegerType | "bool" | Descriptor<"enumeration">>(
  type: T,
  width: number,
): BitsType<T> {
  const name = "The type of a bit-field";
  const { codec } = describe(type, name);
  const most = codec.form === "integer" ? 8 * codec.size : codec.form === "bool" ? 1 : 0;
  if (most === 0) throw wrongType(name, 'an integer type or "bool"', type);
  return register({}, { codec, width: checkInteger("The width of a bit-field", width, 0, most) });
}

/**
 * A member that has no name in C, so its key is ignored. The fields of an anonymous struct or union
 * become fields of its container. An anonymous bit-field is padding.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { anonymous, struct, union } from "@fermata/async/dlopen";
 *
 * const Token = struct({ kind: "u8", _: anonymous(union({ count: "i32", ratio: "f64" })) });
 * assert.equal(Token.offsetOf("ratio"), 8);
 * ```
 */
export function anonymous<const T extends Descriptor<"struct" | "union" | "bits">>(
  type: T,
): AnonymousType<T> {
  const name = "The type of an anonymous member";
  const description = describe(type, name, "width");
  if (description.codec.form !== "record" && description.width === undefined) {
    throw wrongType(name, "a struct, a union or a bit-field", type);
  }
  return register({}, { ...description, isAnonymous: true });
}

function record<T>(kind: "struct" | "union", fields: object, options: RecordOptions): T {
  if (typeof fields !== "object" || fields === null || Array.isArray(fields)) {
    throw wrongType(`The fields of a ${kind}`, "an object", fields);
  }
  checkOptions(options);
  warnOfUnknownKeys(options, ["packed"], `the options of a ${kind}`);
  const members = new Map(Object.entries(fields).map(([key, type]) => [key, toMember(key, type)]));
  if (members.size === 0) throw new TypeError(`A ${kind} must have a field`);
  const isPacked = checkBoolean("packed", options.packed ?? false);
  const codec = checkSize(new RecordCodec(members, kind === "union", isPacked));
  const offsetOf = (name: string) => offsetOfField(codec, name);
  return register({ ...accessTo(codec, `The ${kind}`), offsetOf }, { codec });
}

function toMember(key: string, type: unknown): Member {
  // An object puts keys that are numbers before all others.
  if (/^\d+$/.test(key) || key === "__proto__") {
    throw new TypeError(`A field cannot be named ${key}`);
  }
  const name = `The type of the field ${key}`;
  const { codec, width, isAnonymous = false } = describe(type, name, "width", "isAnonymous");
  if (width === 0 && !isAnonymous) {
    throw new TypeError(`${name} is a zero-width bit-field, so it must be anonymous()`);
  }
  return { codec, width, isAnonymous };
}

function checkSize<T extends Codec>(codec: T): T {
  checkInteger("The size of a type", codec.size, 0);
  return codec;
}

function offsetOfField({ fields }: RecordCodec, name: string): number {
  const field = fields.find((it) => it.name === name);
  if (field === undefined) throw wrongType("name", "the name of a field", name);
  if (field.width !== undefined) throw new TypeError(`${name} is a bit-field, and has no offset`);
  return field.offset;
}
