// The declarations of functions and variables.

import process from "node:process";
import { dlopen } from "../../dlopen/mod.ts";
import type { Cursor } from "../clang/ast.ts";
import { Unbindable } from "../failure.ts";
import { commentOf, paragraphs } from "../header/sources.ts";
import { type Item, literal, object } from "../output/code.ts";
import { plain } from "./described.ts";
import type { Types } from "./types.ts";

/** A function or a variable. */
export interface Declared {
  /** Its last declaration, which includes the attributes of the earlier ones. */
  cursor: Cursor;
  comment: string[];
  /** Its name in the library. */
  symbol: string;
}

/** The functions and variables among `declarations`, by name. */
export function declaredIn(declarations: Cursor[]): Map<string, Declared> {
  const declared = new Map<string, Declared>();
  for (const cursor of declarations) {
    if (cursor.kind !== "function" && cursor.kind !== "variable") continue;
    const earlier = declared.get(cursor.name)?.comment ?? [];
    const comment = earlier.length > 0 ? earlier : commentOf(cursor);
    declared.set(cursor.name, { cursor, comment, symbol: symbolOf(cursor) });
  }
  return declared;
}

/** The subset of `symbols` that the library has. */
export function foundIn(library: string, symbols: string[]): Set<string> {
  const wanted = symbols.map((name) => [name, { type: "pointer", optional: true }] as const);
  const loaded = dlopen(library, Object.fromEntries(wanted));
  // It stays loaded: not every library survives being unloaded.
  return new Set(symbols.filter((name) => loaded.symbols[name] !== null));
}

/** The entry of `symbols` for a function or variable that the library has. */
export function declare(key: string, declared: Declared, suspending: boolean, types: Types): Item {
  const { cursor, symbol } = declared;
  const isFunction = cursor.kind === "function";
  const callbackName = (at: number) => `${key}_${parametersOf(cursor)[at]?.name || at + 1}`;
  const properties = [
    ...symbol === key ? [] : [{ key: "name", code: literal(symbol) }],
    ...isFunction ? types.signature(cursor.type, callbackName) : [variableType(cursor, types)],
    ...suspending ? [{ key: "suspending", code: "true" }] : [],
  ];
  const comment = paragraphs(declared.comment, [
    `\`${isFunction ? prototypeOf(cursor) : declarator(cursor.type.spelling, cursor.name)}\``,
    ...cursor.isDeprecated ? ["@deprecated"] : [],
  ]);
  return { key, code: object(properties), comment };
}

function symbolOf(cursor: Cursor): string {
  const label = cursor.children.find(({ kind }) => kind === "assembler name")?.name;
  // The assembler of macOS starts each symbol with an underscore, which `dlsym` adds.
  return (process.platform === "darwin" ? label?.replace(/^_/, "") : label) ?? cursor.name;
}

/** As a variable, any kind of pointer means the variable's own address. */
function variableType({ type, isThreadLocal }: Cursor, types: Types): Item {
  if (isThreadLocal) throw new Unbindable("it is thread-local");
  const { kind, element, isConst } = type.canonical;
  const isText = kind === "array" && element.isPlainChar && isConst;
  const isAddress = kind === "pointer" || kind === "array" || kind === "record";
  const { code } = isAddress ? plain(isText ? "cstring" : "pointer") : types.describe(type);
  return { key: "type", code };
}

/**
 * If a function returns a function pointer, that pointer's parameters come first among the
 * children.
 */
function parametersOf({ children, type }: Cursor): Cursor[] {
  const parameters = children.filter(({ kind }) => kind === "parameter");
  return parameters.slice(Math.max(0, parameters.length - type.parameters.length));
}

function prototypeOf(cursor: Cursor): string {
  const named = parametersOf(cursor);
  const { parameters, result, isVariadic } = cursor.type;
  const list = parameters.map((type, at) => declarator(type.spelling, named[at]?.name ?? ""));
  if (isVariadic) list.push("...");
  return declarator(result.spelling, `${cursor.name}(${list.join(", ") || "void"})`);
}

/** Puts a name where C has it in a type: `char *name`, `int name[2]`, `void (*name)(int)`. */
function declarator(type: string, name: string): string {
  const at = type.search(/(?<=\(\*+(const)?)\)|\[|$/);
  const space = name !== "" && /\w/.test(type[at - 1]) ? " " : "";
  return type.slice(0, at) + space + name + type.slice(at);
}
