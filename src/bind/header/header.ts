// What a library's headers declare.

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Cursor } from "../clang/ast.ts";
import { ADVICE } from "../clang/locate.ts";
import { MAIN_FILE, Unit } from "../clang/unit.ts";
import { Failure } from "../failure.ts";
import { type Constant, evaluateMacros } from "./constants.ts";
import { ownFiles } from "./own_files.ts";
import { textOf } from "./sources.ts";

/** These come with clang, but some systems have them in another package than libclang. */
const LACKS_OWN_HEADERS = /'(stddef|stdarg|stdbool|float)\.h' file not found/;

export interface Macro {
  cursor: Cursor;
  takesArguments: boolean;
  constant: Constant | undefined;
}

export class Header {
  /** The library's own declarations, in order. Some things are declared several times. */
  readonly declarations: Cursor[];
  /** Its macros that expand to something. */
  readonly macros: Map<string, Macro>;
  readonly #unit: Unit;
  readonly #ownFiles: Set<string>;

  /** Each of `names` is a path, or else what `#include <…>` would take. */
  constructor(names: string[], flags: string[]) {
    const source = names
      .map((name) => existsSync(name) ? `#include "${resolve(name)}"` : `#include <${name}>`)
      .join("\n");
    this.#unit = new Unit(source, flags);
    this.#checkErrors();
    const cursors = this.#unit.cursors;
    this.#ownFiles = ownFiles(cursors);
    const own = cursors.filter((cursor) => this.owns(cursor));
    this.declarations = own.filter(({ kind }) => kind !== "macro" && kind !== "include");
    this.macros = readMacros(own.filter(({ kind }) => kind === "macro"), source, flags);
  }

  /** Whether a declaration is the library's, and not the system's. */
  owns(cursor: Cursor): boolean {
    return this.#ownFiles.has(cursor.location.file);
  }

  dispose(): void {
    this.#unit.dispose();
  }

  #checkErrors(): void {
    const messages = this.#unit.errors.map(({ message, location }) =>
      location.file === MAIN_FILE ? message.replace(/^\S+ /, "") : message
    );
    if (messages.length === 0) return;
    this.dispose();
    if (messages.some((it) => LACKS_OWN_HEADERS.test(it))) {
      messages.push(`clang's own headers are missing. ${ADVICE}`);
    }
    throw new Failure(["The header does not compile:", ...messages].join("\n"));
  }
}

function readMacros(cursors: Cursor[], source: string, flags: string[]): Map<string, Macro> {
  const macros = new Map<string, Macro>();
  for (const cursor of cursors) {
    const { name } = cursor;
    const rest = textOf(cursor).slice(name.length);
    if (rest.length <= 1) continue;
    macros.set(name, { cursor, takesArguments: rest.startsWith("("), constant: undefined });
  }
  const names = [...macros].filter(([, it]) => !it.takesArguments).map(([name]) => name);
  for (const [name, constant] of evaluateMacros(names, source, flags)) {
    macros.get(name)!.constant = constant;
  }
  return macros;
}
