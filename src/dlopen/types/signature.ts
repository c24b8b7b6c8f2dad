// A C function's type, and where its arguments and result lie in the mailbox.

import { FIRST_VALUE, VALUE_WORDS } from "../../../ffi/dlopen/mailbox.ts";
import { check, host, native, toCString } from "../../../ffi/dlopen/native.ts";
import { wrongType } from "../../support/validate.ts";
import { spellRecord } from "./codecs/by_value.ts";
import { explain, roundUp } from "./codecs/codec.ts";
import { type Addition, describe, type Description, isDescribed } from "./codecs/registry.ts";
import { addressIn, Conversion } from "./conversion.ts";
import type { NativeSignature, NativeStructType, NativeType } from "./native.ts";
import { ADDRESS, isPointer, type Kind, type Operand } from "./values.ts";

export interface Signature {
  readonly handle: number;
  readonly parameters: readonly Operand[];
  readonly result: Operand;
  /** How many parameters take an argument. */
  readonly arity: number;
  /** Set if any of the types needs converting. */
  readonly conversion: Conversion | undefined;
  /** Whether C gets the address of any of JavaScript's buffers, or of a converted value. */
  readonly hasBuffers: boolean;
  /** The word after the last argument. */
  readonly end: number;
  /** The same for all types of result that C cannot tell apart, and `"void"` for none. */
  readonly returns: string;
}

/** A plain function is an ordinary or a nonblocking one. */
export type Use = "plain" | "suspending" | "callback";

interface Layout {
  kind: Kind;
  size: number;
  alignment: number;
  /** As rust/dlopen/src/types/interface.rs reads it. */
  spelling: string;
  /** Set for a `converted` type. */
  description?: Description;
}

const scalar = (kind: Kind, size: number, spelling: string): Layout => ({
  kind,
  size,
  alignment: size,
  spelling,
});

const VOID = scalar("void", 0, "v");
const SCALARS = new Map<unknown, Layout>([
  ["i8", scalar("signed", 1, "b")],
  ["u8", scalar("unsigned", 1, "B")],
  ["i16", scalar("signed", 2, "h")],
  ["u16", scalar("unsigned", 2, "H")],
  ["i32", scalar("i32", 4, "i")],
  ["u32", scalar("unsigned", 4, "I")],
  ["i64", scalar("i64", 8, "q")],
  ["u64", scalar("u64", 8, "Q")],
  ["isize", scalar("i64", 8, "q")],
  ["usize", scalar("u64", 8, "Q")],
  ["f32", scalar("f32", 4, "f")],
  ["f64", scalar("f64", 8, "d")],
  ["bool", scalar("bool", 1, "B")],
  ["pointer", scalar("pointer", 8, "p")],
  ["function", scalar("function", 8, "p")],
  ["buffer", scalar("buffer", 8, "p")],
  ["cstring", scalar("cstring", 8, "s")],
]);
const VARIADIC = "...";

/** The nesting that C compilers must support. A deeper struct is probably a cycle. */
const MAX_DEPTH = 63;

/** Native handles by spelling and name, so that declaring a signature again takes no more memory. */
const handles = new Map<string, number>();

/** Checks a declaration. `name` names the function in errors. */
export function openSignature(definition: NativeSignature, name: string, use: Use): Signature {
  const owning: Addition[] = use === "callback" ? [] : ["free"];
  const [fixed, variadic] = layOutParameters(definition?.parameters, name, owning);
  const returned = definition.result === "void"
    ? VOID
    : layOutWhole(definition.result, name, owning);
  const layouts = [...fixed, ...variadic ?? []];
  const mayReachFiber = use !== "plain";
  let end = FIRST_VALUE;
  let arity = 0;
  const parameters = layouts.map((layout) => {
    const { kind, size, description } = layout;
    const word = end;
    end += Math.ceil(size / 8);
    if (description?.direction !== "out") arity++;
    const called = `Argument ${arity} of ${name}`;
    return { kind, word, size, name: called, mayReachFiber, read: readerOf(layout, called) };
  });
  if (Math.max(end - FIRST_VALUE, returned.size / 8) > VALUE_WORDS) {
    throw new RangeError(
      `The arguments and result of ${name} must each fit in ${VALUE_WORDS * 8} bytes`,
    );
  }
  const result = resultOperand(
    returned,
    use === "callback" ? "what an AsyncCallback's handler returns" : `The result of ${name}`,
  );
  const parts = layouts.map(({ description }, i) => ({ operand: parameters[i], description }));
  const conversion = [returned, ...layouts].some(({ description }) => description)
    ? new Conversion(name, parts, { operand: result, description: returned.description })
    : undefined;
  const spelling = spell([returned, ...fixed]) + (variadic ? `.${spell(variadic)}` : "");
  const returns = returned === VOID ? "void" : isPointer(result.kind) ? "p" : returned.spelling;
  const hasBuffers = parameters.some(({ kind }) => kind === "buffer" || kind === "converted");
  const handle = handleOf(`${spelling} ${name}`);
  return { handle, parameters, result, arity, conversion, hasBuffers, end, returns };
}

/** The type of Deno's FFI that means the same, if there is one. Otherwise the type itself. */
export function toPlainType<T>(type: T): T {
  if (!isDescribed(type)) return type;
  const { codec, direction, free } = describe(type, "A type", "direction", "free");
  return direction || free !== undefined ? type : codec.plain as T ?? type;
}

/** Checks the type of a variable. */
export function staticOperand(type: NativeType, name: string): Operand {
  const layout = SCALARS.get(type);
  if (layout) return resultOperand(layout, name);
  throw wrongType(`The type of ${name}`, "a native type that is not a struct", type);
}

function resultOperand(layout: Layout, name: string): Operand {
  return { ...ADDRESS, kind: layout.kind, size: layout.size, name, read: readerOf(layout, name) };
}

/** For an out, it gives the address that a handler's value is to go to. */
function readerOf({ description }: Layout, name: string): Operand["read"] {
  if (description === undefined) return;
  if (description.direction) return (view, offset) => addressIn({ view, offset });
  const { codec } = description;
  return (view, offset) => {
    try {
      return codec.read(view, offset, false);
    } catch (error) {
      throw explain(error, name);
    }
  };
}

function layOutParameters(
  types: NativeSignature["parameters"],
  name: string,
  owning: Addition[],
): [fixed: Layout[], variadic?: Layout[]] {
  if (!Array.isArray(types)) throw wrongType(`The parameters of ${name}`, "an array", types);
  const layOutEach = (some: NativeType[]) =>
    Array.from(some, (type) => layOutWhole(type, name, ["direction", ...owning]));
  const marker = types.indexOf(VARIADIC);
  if (marker < 0) return [layOutEach(types)];
  if (marker === 0 || marker !== types.lastIndexOf(VARIADIC)) {
    throw new TypeError(`The parameters of ${name} may have only one "...", and not as the first`);
  }
  return [layOutEach(types.slice(0, marker)), layOutEach(types.slice(marker + 1)).map(promote)];
}

/** C passes a variadic `float` as a `double`, and a small integer as an `int`. */
function promote(layout: Layout): Layout {
  if (layout.kind === "f32") return SCALARS.get("f64")!;
  return layout.spelling.length === 1 && layout.size < 4 ? { ...layout, spelling: "i" } : layout;
}

/** Lays out a parameter or a result, whose descriptor may have the `allowed` modifiers. */
function layOutWhole(type: NativeType, name: string, allowed: Addition[]): Layout {
  if (!isDescribed(type)) return layOut(type, name, 0);
  const called = `A type of ${name}`;
  const description = describe(type, called, ...allowed);
  const { codec, direction, free } = description;
  // `owned` is allowed in a parameter only inside `out`.
  if (allowed.includes("direction") && !direction) describe(type, called);
  if (codec.plain && !direction && free === undefined) return SCALARS.get(codec.plain)!;
  const converted = (size: number, spelling: string) =>
    ({ kind: "converted", size, alignment: codec.align, spelling, description }) as const;
  if (direction || codec.form === "pointer") return converted(8, "p");
  if (codec.form === "integer") return converted(4, "i");
  if (codec.form === "array") {
    throw new TypeError(`${called} is an array, which C passes by a pointer: use ref() or out()`);
  }
  // `openSignature` refuses a struct that is too large, with a better message.
  const spelling = codec.size > 8 * VALUE_WORDS ? "{}" : spellRecord(codec);
  if (spelling) return converted(codec.size, spelling);
  throw new TypeError(
    `Cannot pass a struct or union of ${name} by value: libffi cannot pass one of up to 16 ` +
      "bytes that has a misaligned field or eight bytes of padding",
  );
}

function layOut(type: NativeType, name: string, depth: number): Layout {
  if (depth > 0 && (type === "cstring" || isDescribed(type))) {
    const field = typeof type === "string" ? `a "${type}"` : "a descriptor";
    throw new TypeError(`A struct of ${name} cannot have ${field}; declare it with struct()`);
  }
  const known = SCALARS.get(type);
  if (known) return known;
  const struct = (type as NativeStructType | undefined)?.struct;
  if (!Array.isArray(struct)) throw wrongType(`A type of ${name}`, "a native type", type);
  if (struct.length === 0 || depth > MAX_DEPTH) {
    throw new TypeError(`A struct of ${name} must have a field, and must not contain itself`);
  }
  const fields = Array.from(struct, (field) => layOut(field, name, depth + 1));
  const alignment = fields.reduce((most, field) => Math.max(most, field.alignment), 1);
  const end = fields.reduce((offset, field) => roundUp(offset, field.alignment) + field.size, 0);
  return {
    kind: "struct",
    size: roundUp(end, alignment),
    alignment,
    spelling: `{${spell(fields)}}`,
  };
}

function spell(layouts: Layout[]): string {
  return layouts.map((layout) => layout.spelling).join("");
}

function handleOf(declaration: string): number {
  if (!handles.has(declaration)) {
    const handle = native.signature_open(host, toCString(declaration));
    handles.set(declaration, check(handle, "prepare a signature"));
  }
  return handles.get(declaration)!;
}
