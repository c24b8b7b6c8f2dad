// Fermata's type names for C's numbers, and for pointers except to functions and incomplete
// structs.

import type { Type } from "../clang/ast.ts";
import { Unbindable } from "../failure.ts";

/** Typedefs that are `long` on one platform but not on the next. */
const PORTABLE = new Map([
  ["size_t", "usize"],
  ["uintptr_t", "usize"],
  ["ssize_t", "isize"],
  ["intptr_t", "isize"],
  ["ptrdiff_t", "isize"],
  ["int64_t", "i64"],
  ["uint64_t", "u64"],
]);

/** The typedefs that lead to a type, outermost first. */
export function typedefsOf(type: Type | undefined): string[] {
  if (type === undefined) return [];
  const inner = typedefsOf(type.aliased);
  return type.kind === "typedef" ? [type.declaration.name, ...inner] : inner;
}

export function portableName(typedef: string): string | undefined {
  return PORTABLE.get(typedef);
}

/** The name of a numeric type. `type` must not be a typedef. */
export function numberName(type: Type): string {
  switch (type.kind) {
    case "bool":
    case "long":
      return type.kind;
    case "unsigned long":
      return "ulong";
    case "float":
    case "double":
      return `f${8 * type.size}`;
    case "signed":
    case "signed plain char":
      return `i${8 * type.size}`;
    case "unsigned":
    case "unsigned plain char":
      return `u${8 * type.size}`;
    default:
      throw new Unbindable(`Fermata has no type for ${type.spelling}`);
  }
}

/** `"buffer"` is for whatever a typed array can hold. */
export function pointerName(target: Type): string {
  const { kind } = target.canonical;
  if (target.isConst && target.isPlainChar) return "cstring";
  if (target.isConst && typedefsOf(target).includes("wchar_t")) return "wstring";
  // A `void *` is as often a handle or a callback's context as it is bytes.
  return kind === "record" || kind === "void" && !target.isConst ? "pointer" : "buffer";
}
