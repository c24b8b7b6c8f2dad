// Turns C's types into Fermata's. One that has a name is defined in the module at its first use.

import {
  array,
  enumeration,
  type NativeSignature,
  opaque,
  UnsafeFnPointer,
  UnsafePointer,
} from "../../dlopen/mod.ts";
import type { Cursor, Type } from "../clang/ast.ts";
import { Unbindable, unlessRefused } from "../failure.ts";
import type { Header } from "../header/header.ts";
import { commentOf, paragraphs } from "../header/sources.ts";
import { call, callWithObject, type Item, list, literal } from "../output/code.ts";
import type { Module } from "../output/module.ts";
import { type Described, plain } from "./described.ts";
import { describeRecord } from "./records.ts";
import { numberName, pointerName, portableName, typedefsOf } from "./scalars.ts";
import { TagNames } from "./tag_names.ts";

export class Types {
  readonly #header: Header;
  readonly #module: Module;
  readonly #tagNames: TagNames;
  /** By the declaration's id. A type that has failed or is unfinished maps to the reason. */
  readonly #defined = new Map<bigint, Described | Unbindable>();
  /** The library's types that others point to. Defining them at once could recurse forever. */
  readonly #targets: Cursor[] = [];

  constructor(header: Header, module: Module) {
    this.#header = header;
    this.#module = module;
    this.#tagNames = new TagNames(header);
  }

  /** What the module calls a typedef or a tag. Empty for a tag that has no name. */
  nameOf(declaration: Cursor): string {
    return declaration.isTag ? this.#tagNames.of(declaration) : declaration.name;
  }

  /** Defines a typedef or a tag, unless that is done. */
  define(declaration: Cursor): Described {
    const { id, isTag, type } = declaration;
    if (!this.#defined.has(id)) {
      this.#defined.set(id, new Unbindable(`${type.spelling} is part of its own definition`));
      try {
        this.#defined.set(id, isTag ? this.#tag(type) : this.#typedef(declaration));
      } catch (error) {
        if (!(error instanceof Unbindable)) throw error;
        this.#defined.set(id, error);
      }
    }
    const outcome = this.#defined.get(id)!;
    if (outcome instanceof Unbindable) throw outcome;
    return outcome;
  }

  /** Defines the library's types that the types defined so far point to. */
  defineTargets(): void {
    for (const it of this.#targets) this.#module.attempt(this.nameOf(it), () => this.define(it));
    this.#targets.length = 0;
  }

  /** Describes a type in the position of a field. A callback with no typedef gets `name`. */
  describe(type: Type, name = ""): Described {
    const { kind, size } = type.canonical;
    if (kind === "record" && size < 0) throw new Unbindable(`${type.spelling} is incomplete`);
    return this.#refer(type, name);
  }

  /** The properties `parameters` and `result`, for a type of function. */
  signature(type: Type, callbackName = (_index: number) => ""): Item[] {
    if (!type.hasUsualConvention) throw new Unbindable("it has another calling convention");
    const parameters = type.parameters.map((it, at) => this.#parameter(it, callbackName(at)));
    if (type.isVariadic) parameters.push(plain("..."));
    const isVoid = type.result.canonical.kind === "void";
    const returned = isVoid ? plain("void") : this.describe(type.result);
    const result = returned.descriptor === "buffer" ? plain("pointer") : returned;
    checkPassable(parameters, result);
    return [
      { key: "parameters", code: list(parameters.map(({ code }) => code)) },
      { key: "result", code: result.code },
    ];
  }

  /** As `describe`, but a function or an incomplete struct gives the pointer to it. */
  #refer(type: Type, name = ""): Described {
    if (type.kind === "typedef") {
      const { declaration } = type;
      const portable = portableName(declaration.name);
      if (portable) return plain(portable);
      if (this.#header.owns(declaration)) {
        const define = () => this.define(declaration);
        return calleeOf(type) ? this.#orUntyped(declaration.name, define) : define();
      }
    }
    const { aliased } = type;
    if (aliased) return this.#refer(aliased, name);
    if (type.kind === "pointer") return this.#pointer(type.element, name);
    if (type.kind === "array") return this.#array(type);
    if (type.kind === "record" || type.kind === "enum") return this.define(type.declaration);
    if (!type.isFunction) return plain(numberName(type));
    if (name === "") return plain("function");
    return this.#orUntyped(name, () => this.#callback(this.#tagNames.unused(name), type, []));
  }

  /** A pointer to a function can be passed even if its signature cannot be bound. */
  #orUntyped(name: string, define: () => Described): Described {
    return this.#module.attempt(name, define) ?? plain("function");
  }

  #parameter(type: Type, name: string): Described {
    // All that JavaScript can do with a `va_list` is to pass on one that a callback has got.
    if (typedefsOf(type).includes("__builtin_va_list")) return plain("pointer");
    const { bare } = type;
    if (bare.kind !== "array") return this.describe(type, name);
    // An array of a stated length need not end in a NUL.
    return bare.length > 0 && bare.element.isPlainChar
      ? plain("buffer")
      : this.#pointer(bare.element, name);
  }

  #pointer(target: Type, name: string): Described {
    const { kind, size } = target.canonical;
    if (target.isFunction || kind === "record" && size < 0) return this.#refer(target, name);
    let innermost = target;
    while (innermost.kind === "pointer") innermost = innermost.element;
    const { declaration, canonical } = innermost;
    if (canonical.kind !== "void" && this.#header.owns(declaration)) {
      this.#targets.push(declaration);
    }
    return plain(pointerName(target));
  }

  #array({ element, length }: Type): Described {
    const isText = element.isPlainChar && length > 0;
    const { code, descriptor, flaw } = isText ? plain("char") : this.describe(element);
    const written = call(this.#module.use("array"), code, `${length}`);
    return { code: written, descriptor: array(descriptor, length), flaw };
  }

  #typedef(declaration: Cursor): Described {
    const { name, underlyingType: type } = declaration;
    const callee = calleeOf(type);
    if (callee) return this.#callback(name, callee, commentOf(declaration));
    const { kind, declaration: tag } = type.canonical;
    if (kind === "void") throw new Unbindable('it is void, and a pointer to it is "pointer"');
    const described = this.#refer(type);
    if (tag.isTag && this.#tagNames.of(tag) === name) return described;
    return this.#name(name, described, commentOf(declaration), true);
  }

  #callback(name: string, type: Type, comment: string[]): Described {
    const code = callWithObject(this.#module.use("functionPointer"), this.signature(type));
    const described = { code, descriptor: "function" };
    return this.#name(name, described, paragraphs(comment, [`\`${type.spelling}\``]), true);
  }

  #tag({ canonical: type }: Type): Described {
    const { declaration } = type;
    const name = this.#tagNames.of(declaration);
    const typedef = this.#tagNames.typedefOf(declaration);
    const isOwn = typedef !== undefined || this.#header.owns(declaration);
    const comment = [typedef, declaration].map((it) => it && isOwn ? commentOf(it) : [])
      .find(({ length }) => length > 0) ?? [];
    if (type.kind === "enum") {
      if (type.size < 0) throw new Unbindable(`${type.spelling} is incomplete`);
      const base = this.#refer(declaration.underlyingType);
      if (!isOwn || name === "") return base;
      return this.#name(name, this.#enum(declaration, base), comment, true);
    }
    const record = this.#record(type, isOwn ? name : "");
    const { align } = typedef?.type ?? type;
    if (type.size >= 0 && record.descriptor.align !== align) {
      comment.push(`C aligns it to ${align} bytes, which differs from its \`align\`.`);
    }
    return name === "" ? record : this.#name(name, record, comment, isOwn);
  }

  #enum({ children, type }: Cursor, base: Described): Described {
    const members = children.filter(({ kind }) => kind === "enumerator")
      .map(({ name, enumeratorValue: it }) => [name, type.size > 4 ? it : Number(it)] as const);
    const items = members.map(([key, value]) => ({ key, code: literal(value) }));
    return {
      code: callWithObject(this.#module.use("enumeration"), items, { first: `${base.code}` }),
      descriptor: enumeration(base.descriptor, Object.fromEntries(members)),
    };
  }

  /** `prefix` starts the names of its callbacks, if they are to have any. */
  #record(type: Type, prefix: string): Described {
    if (type.size < 0) {
      const { name } = type.declaration;
      return { code: call(this.#module.use("opaque"), literal(name)), descriptor: opaque(name) };
    }
    const describe = ({ type, name }: Cursor) => this.describe(type, prefix && `${prefix}_${name}`);
    return describeRecord(type, describe, this.#module);
  }

  #name(name: string, described: Described, comment: string[], isExported: boolean): Described {
    const hasType = typeof described.descriptor !== "string";
    const code = this.#module.define({ name, code: described.code, comment, isExported, hasType });
    return { ...described, code };
  }
}

/** The type of function that a type is, or points to. */
function calleeOf({ bare }: Type): Type | undefined {
  const target = bare.kind === "pointer" ? bare.element : bare;
  return target.isFunction ? target.bare : undefined;
}

/** `dlopen` would refuse the whole library for one record that cannot be passed by value. */
function checkPassable(parameters: Described[], result: Described): void {
  const all = [...parameters, result];
  const flaw = all.find(({ flaw }) => flaw)?.flaw;
  if (flaw) throw new Unbindable(flaw);
  if (all.every(({ descriptor }) => typeof descriptor === "string")) return;
  const signature: NativeSignature = {
    parameters: parameters.map(({ descriptor }) => descriptor),
    result: result.descriptor,
  };
  unlessRefused(() => new UnsafeFnPointer(UnsafePointer.create<never>(1n)!, signature));
}
