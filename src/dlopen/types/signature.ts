// A C function's type, and where its arguments and result lie in the mailbox.

import { FIRST_VALUE, VALUE_WORDS } from "../../../ffi/dlopen/mailbox.ts";
import { check, host, native, toCString } from "../../../ffi/dlopen/native.ts";
import { wrongType } from "../../support/validate.ts";
import type { NativeSignature, NativeStructType, NativeType } from "./native.ts";
import { ADDRESS, isPointer, type Kind, type Operand } from "./values.ts";

export interface Signature {
  readonly handle: number;
  readonly parameters: readonly Operand[];
  readonly result: Operand;
  /** Whether C gets the address of any of JavaScript's buffers. */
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

/** C compilers must take structs that are nested this deep; a deeper one is likely a cycle. */
const MAX_DEPTH = 63;

/** Native handles by spelling and name, so that declaring a signature again takes no more memory. */
const handles = new Map<string, number>();

/** Checks a declaration. `name` says in errors what it declares. */
export function openSignature(definition: NativeSignature, name: string, use: Use): Signature {
  const [fixed, variadic] = layOutParameters(definition?.parameters, name);
  const returned = definition.result === "void" ? VOID : layOut(definition.result, name, 0);
  const mayReachFiber = use !== "plain";
  let end = FIRST_VALUE;
  const parameters = [...fixed, ...variadic ?? []].map(({ kind, size }, index) => {
    const word = end;
    end += Math.ceil(size / 8);
    return { kind, word, size, name: `Argument ${index + 1} of ${name}`, mayReachFiber };
  });
  if (Math.max(end - FIRST_VALUE, returned.size / 8) > VALUE_WORDS) {
    throw new RangeError(
      `The arguments and result of ${name} may take ${VALUE_WORDS * 8} bytes each`,
    );
  }
  const result = resultOperand(returned, "what an AsyncCallback's handler returns");
  const spelling = spell([returned, ...fixed]) + (variadic ? `.${spell(variadic)}` : "");
  const returns = returned === VOID ? "void" : isPointer(result.kind) ? "p" : returned.spelling;
  const hasBuffers = parameters.some(({ kind }) => kind === "buffer");
  return { handle: handleOf(`${spelling} ${name}`), parameters, result, hasBuffers, end, returns };
}

/** Checks the type of a variable. */
export function staticOperand(type: NativeType, name: string): Operand {
  const layout = SCALARS.get(type);
  if (layout) return resultOperand(layout, name);
  throw wrongType(`The type of ${name}`, "a native type that is not a struct", type);
}

function resultOperand({ kind, size }: Layout, name: string): Operand {
  return { ...ADDRESS, kind, size, name };
}

function layOutParameters(
  types: NativeSignature["parameters"],
  name: string,
): [fixed: Layout[], variadic?: Layout[]] {
  if (!Array.isArray(types)) throw wrongType(`The parameters of ${name}`, "an array", types);
  const layOutEach = (some: NativeType[]) => Array.from(some, (type) => layOut(type, name, 0));
  const marker = types.indexOf(VARIADIC);
  if (marker < 0) return [layOutEach(types)];
  if (marker === 0 || marker !== types.lastIndexOf(VARIADIC)) {
    throw new TypeError(`The parameters of ${name} may have one "...", after the first`);
  }
  return [layOutEach(types.slice(0, marker)), layOutEach(types.slice(marker + 1)).map(promote)];
}

/** C passes a variadic `float` as a `double`, and a small integer as an `int`. */
function promote(layout: Layout): Layout {
  if (layout.kind === "f32") return SCALARS.get("f64")!;
  return layout.kind !== "struct" && layout.size < 4 ? { ...layout, spelling: "i" } : layout;
}

function layOut(type: NativeType, name: string, depth: number): Layout {
  if (type === "cstring" && depth > 0) {
    throw new TypeError(`A struct of ${name} cannot have a "cstring"; declare it as a "pointer"`);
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

function roundUp(offset: number, alignment: number): number {
  return Math.ceil(offset / alignment) * alignment;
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
