// Goes through a header, and puts what is asked for in the module.

import type { Cursor } from "../clang/ast.ts";
import { Unbindable } from "../failure.ts";
import { type Constant, constantOf, integer } from "../header/constants.ts";
import type { Header, Macro } from "../header/header.ts";
import { commentOf } from "../header/sources.ts";
import type { Options } from "../options.ts";
import { literal } from "../output/code.ts";
import type { Module } from "../output/module.ts";
import { declare, type Declared, declaredIn, foundIn } from "./symbols.ts";
import { enumeratorsIn } from "./tag_names.ts";
import { Types } from "./types.ts";

export class Binding {
  readonly #header: Header;
  readonly #module: Module;
  readonly #options: Options;
  readonly #types: Types;
  readonly #declared: Map<string, Declared>;
  readonly #found: Set<string>;

  constructor(header: Header, module: Module, options: Options) {
    this.#header = header;
    this.#module = module;
    this.#options = options;
    this.#types = new Types(header, module);
    this.#declared = declaredIn(header.declarations);
    this.#found = foundIn(options.library, [...this.#declared.values()].map((it) => it.symbol));
  }

  write(): void {
    const { macros, declarations } = this.#header;
    const enumerators = new Map(declarations.flatMap(enumeratorsIn).map((it) => [it.name, it]));
    for (const [name, macro] of macros) {
      // Skip a macro that repeats another name: `#define RED RED`, or a function's fast macro form.
      const isDouble = enumerators.has(name) || this.#declared.has(name);
      if (!isDouble) this.#add(name, () => this.#macro(name, macro));
    }
    for (const [name, cursor] of enumerators) this.#add(name, () => this.#enumerator(cursor));
    for (const cursor of declarations.flatMap(typesIn)) {
      const name = this.#types.nameOf(cursor);
      if (name !== "") this.#add(name, () => this.#types.define(cursor));
    }
    for (const [name, declared] of this.#declared) {
      // A macro such as `#define open open64` decides what C calls.
      const constant = macros.get(name)?.constant;
      const target = constant && "function" in constant && this.#declared.get(constant.function);
      this.#add(name, () => this.#symbol(name, target || declared));
    }
  }

  #add(name: string, bind: () => unknown): void {
    if (!this.#options.only.isEmpty && !this.#options.only.matches(name)) return;
    this.#module.attempt(name, bind);
    this.#types.defineTargets();
  }

  #macro(name: string, { cursor, takesArguments, constant }: Macro): void {
    if (takesArguments) throw new Unbindable("it is a function-like macro");
    if (!constant) throw new Unbindable("it is a macro that is not a constant");
    this.#constant(name, constant, cursor);
  }

  #enumerator(cursor: Cursor): void {
    const value = integer(cursor.enumeratorValue, cursor.type);
    this.#constant(cursor.name, this.#header.macros.get(cursor.name)?.constant ?? value, cursor);
  }

  #constant(name: string, constant: Constant, cursor: Cursor): void {
    if ("function" in constant) {
      const target = this.#declared.get(constant.function);
      if (!target) {
        throw new Unbindable(`it is an alias of the system's function ${constant.function}`);
      }
      return this.#symbol(name, target);
    }
    const code = "value" in constant
      ? literal(constant.value)
      : this.#module.pointer(constant.address);
    this.#module.define({ name, code, comment: commentOf(cursor), isExported: true });
  }

  #symbol(name: string, declared: Declared): void {
    const { cursor, symbol } = declared;
    const isFunction = cursor.kind === "function";
    if (cursor.isExternal && this.#found.has(symbol)) {
      const suspending = isFunction && this.#options.suspending.matches(name);
      this.#module.symbols.push(declare(name, declared, suspending, this.#types));
      return;
    }
    if (isFunction && (cursor.isInline || !cursor.isExternal)) {
      throw new Unbindable("it is an inline function");
    }
    if (cursor.isExternal) throw new Unbindable("the library has no such symbol");
    const constant = cursor.type.isConst && constantOf(cursor);
    if (!constant) throw new Unbindable("it is a static variable");
    this.#constant(name, constant, cursor);
  }
}

/** The typedefs and tags that a declaration brings into scope. */
function typesIn(cursor: Cursor): Cursor[] {
  if (cursor.kind === "typedef") return [cursor];
  return cursor.isTag ? [cursor, ...cursor.children.flatMap(typesIn)] : [];
}
