// A C function's type, and where its arguments and result lie in the mailbox.

import { FIRST_VALUE, VALUE_WORDS } from "../../ffi/dlopen/mailbox.ts";
import { check, connect, host, native } from "../../ffi/dlopen/native.ts";
import { wrongType } from "../support/validate.ts";
import type { Kind, Slot } from "./values.ts";

export interface Signature {
  readonly handle: number;
  readonly parameters: readonly Slot[];
  readonly result: Slot;
  /** The word after the last argument. */
  readonly end: number;
}

interface Layout {
  kind: Kind;
  size: number;
  alignment: number;
  /** As rust/dlopen/src/signature.rs reads it. */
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
]);

/** Where native code leaves an address. */
export const ADDRESS: Slot = { kind: "pointer", word: FIRST_VALUE, size: 8 };

/** C compilers must take structs that are nested this deep; a deeper one is likely a cycle. */
const MAX_DEPTH = 63;

/** Native handles by spelling, so that declaring a signature again takes no more memory. */
const handles = new Map<string, number>();

/** Checks a declaration. `name` says in errors what it declares. */
export function openSignature(definition: Deno.UnsafeCallbackDefinition, name: string): Signature {
  if (!Array.isArray(definition?.parameters)) {
    throw wrongType(`The parameters of ${name}`, "an array", definition?.parameters);
  }
  const layouts = Array.from(definition.parameters, (type) => layOut(type, name, 0));
  const returned = definition.result === "void" ? VOID : layOut(definition.result, name, 0);
  let end = FIRST_VALUE;
  const parameters = layouts.map(({ kind, size }) => {
    const word = end;
    end += Math.ceil(size / 8);
    return { kind, word, size };
  });
  if (Math.max(end - FIRST_VALUE, returned.size / 8) > VALUE_WORDS) {
    throw new RangeError(
      `The arguments and result of ${name} may take ${VALUE_WORDS * 8} bytes each`,
    );
  }
  const result = { kind: returned.kind, word: FIRST_VALUE, size: returned.size };
  return { handle: handleOf(spell([returned, ...layouts])), parameters, result, end };
}

function layOut(type: Deno.NativeType, name: string, depth: number): Layout {
  const known = SCALARS.get(type);
  if (known) return known;
  const struct = (type as Deno.NativeStructType | undefined)?.struct;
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

function handleOf(spelling: string): number {
  connect();
  if (!handles.has(spelling)) {
    const letters = new TextEncoder().encode(spelling);
    const handle = native.signature_open(host, letters, letters.length);
    handles.set(spelling, check(handle, "prepare a signature"));
  }
  return handles.get(spelling)!;
}
