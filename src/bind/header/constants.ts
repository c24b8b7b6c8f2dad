// The values of constants. clang evaluates a macro as the initializer of a variable.

import { Buffer, isUtf8 } from "node:buffer";
import type { Cursor, Type } from "../clang/ast.ts";
import { MAIN_FILE, Unit } from "../clang/unit.ts";

/** What a constant is: a value, a pointer with a fixed address, or another name for a function. */
export type Constant =
  | { value: number | bigint | boolean | string | Uint8Array }
  | { address: bigint }
  | { function: string };

/** A macro that uses one of these has no fixed value, so they are redefined to cause errors. */
const CHANGING =
  "LINE FILE FILE_NAME BASE_FILE COUNTER DATE TIME TIMESTAMP func FUNCTION PRETTY_FUNCTION"
    .split(" ").map((name) => `#undef __${name}__\n#define __${name}__ fermata_undeclared`);

const ESCAPES: Record<string, number> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 };

/** The values of the named macros that are constants after `source`. */
export function evaluateMacros(
  names: string[],
  source: string,
  flags: string[],
): Map<string, Constant> {
  const constants = new Map<string, Constant>();
  const start = [source, ...CHANGING].join("\n");
  const firstLine = start.split("\n").length + 1;
  const lenient = [...flags, "-w", "-ferror-limit=0", "-fno-spell-checking"];

  for (let rest = names; rest.length > 0;) {
    const unit = new Unit([start, ...rest.map(probe)].join("\n"), lenient);
    const variables = new Map(
      unit.cursors.filter(({ kind }) => kind === "variable").map((it) => [it.name, it]),
    );
    const faulty = new Set(
      unit.errors.map(({ location }) => location.file === MAIN_FILE && location.line - firstLine),
    );
    // A macro such as `do {` swallows the lines after it, which need another round.
    const lost = rest.findIndex((_, index) => !variables.has(`fermata_end_${index}`));
    for (const [index, name] of (lost < 0 ? rest : rest.slice(0, lost)).entries()) {
      const [value, address] = ["value", "address"]
        .map((part) => variables.get(`fermata_${part}_${index}`));
      const constant = value && !faulty.has(index) && constantOf(value, address);
      if (constant) constants.set(name, constant);
    }
    rest = lost < 0 ? [] : rest.slice(lost + 1);
    unit.dispose();
  }
  return constants;
}

/** The value of a variable, if it is constant. `address` is the same value, cast to an integer. */
export function constantOf(variable: Cursor, address?: Cursor): Constant | undefined {
  const type = variable.type.canonical;
  if (type.kind !== "pointer" && type.kind !== "array") {
    const value = variable.evaluate();
    if (typeof value === "number") return { value };
    return value === undefined || type.size > 8 ? undefined : integer(value, type);
  }
  let expression = variable.children.at(-1);
  while (expression?.kind === "implicit cast" || expression?.kind === "parentheses") {
    expression = expression.children.at(-1);
  }
  if (expression?.kind === "string") return { value: unquote(expression.name) };
  if (expression?.kind === "reference" && expression.referenced.kind === "function") {
    return { function: expression.name };
  }
  const value = address?.evaluate();
  return typeof value === "bigint" ? { address: value } : undefined;
}

/** An integer, as the kind of value that a parameter of its type takes. */
export function integer(value: bigint, { canonical }: Type): Constant {
  if (canonical.kind === "bool") return { value: value !== 0n };
  return { value: canonical.size > 4 ? value : Number(value) };
}

function probe(name: string, index: number): string {
  // 5 is the class of pointers. Casting a float that is out of range would be an error.
  const pointer = `__builtin_choose_expr(__builtin_classify_type(${name}) == 5, ${name}, 0)`;
  return `static __auto_type fermata_value_${index} = ${name}; ` +
    `static __UINTPTR_TYPE__ fermata_address_${index} = (__UINTPTR_TYPE__)${pointer}; ` +
    `int fermata_end_${index};`;
}

/** Reads a string literal as clang prints it. One that is not UTF-8 gives its bytes. */
function unquote(literal: string): string | Uint8Array {
  const units = literal.slice(literal.indexOf('"') + 1, -1)
    .match(/\\([0-7]{3}|x[\dA-F]+|u[\dA-F]{4}|U[\dA-F]{8}|.)|[^"]/g)?.map((unit) => {
      if (!unit.startsWith("\\")) return unit.charCodeAt(0);
      if (/\d/.test(unit[1])) return parseInt(unit.slice(1), 8);
      return unit.length > 2 ? parseInt(unit.slice(2), 16) : ESCAPES[unit[1]] ?? unit.charCodeAt(1);
    }) ?? [];
  const isWide = /^[LuU]"/.test(literal);
  if (isWide) return String.fromCodePoint(...units.map((it) => it > 0x10ffff ? 0xfffd : it));
  const bytes = Buffer.from(units);
  return isUtf8(bytes) ? bytes.toString() : Uint8Array.from(bytes);
}
