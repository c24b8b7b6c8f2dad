// C keeps the tags of structs, unions and enums apart from its other names. A module cannot.

import type { Cursor } from "../clang/ast.ts";
import type { Header } from "../header/header.ts";

export class TagNames {
  /** For each tag, the typedef that has its name or gives it one. */
  readonly #typedefs = new Map<bigint, Cursor>();
  readonly #otherNames = new Set<string>();
  readonly #tags = new Set<string>();

  constructor({ declarations, macros }: Header) {
    for (const [name, { constant }] of macros) if (constant) this.#otherNames.add(name);
    for (const { name } of declarations.flatMap(enumeratorsIn)) this.#otherNames.add(name);
    for (const { name, isTag } of declarations) if (isTag) this.#tags.add(name);
    for (const typedef of declarations.filter(({ kind }) => kind === "typedef")) {
      this.#otherNames.add(typedef.name);
      const tag = typedef.type.canonical.declaration;
      const isItsName = tag.isTag && (tag.name === "" || tag.name === typedef.name);
      if (isItsName && !this.typedefOf(tag)) this.#typedefs.set(tag.id, typedef);
    }
  }

  /**
   * The module's name for a tag, or "". `struct mode` is `struct_mode` if `mode` is something else.
   */
  of(tag: Cursor): string {
    const { name, kind } = tag;
    return this.typedefOf(tag)?.name ??
      (this.#otherNames.has(name) ? `${kind}_${name}` : name);
  }

  /** Appends `_` to a generated name until it differs from the header's own names. */
  unused(name: string): string {
    return this.#otherNames.has(name) || this.#tags.has(name) ? this.unused(`${name}_`) : name;
  }

  typedefOf(tag: Cursor): Cursor | undefined {
    return this.#typedefs.get(tag.id);
  }
}

/** The enumerators that a declaration brings into scope, as a struct does those inside it. */
export function enumeratorsIn(cursor: Cursor): Cursor[] {
  if (cursor.kind === "enumerator") return [cursor];
  return cursor.isTag ? cursor.children.flatMap(enumeratorsIn) : [];
}
