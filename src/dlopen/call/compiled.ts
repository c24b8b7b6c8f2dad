// Compiles each ordinary function's common case, with its arguments written out.
//
// Closures of one source share their type feedback, and a loop over an array of arguments costs as
// much as the call itself. The compiled code only joins parts that are written and typed elsewhere.

import { STRING_LIMITS } from "../../../ffi/dlopen/native.ts";
import type { Signature } from "../types/signature.ts";
import { isPointer, type Operand, writerOf } from "../types/values.ts";

export type Callable = (...args: unknown[]) => unknown;

/** Makes the call whose other arguments are in the mailbox, or gives {@linkcode NOT_CALLED}. */
export type Enter = (
  kept: unknown[] | undefined,
  firstString?: unknown,
  secondString?: unknown,
  thirdString?: unknown,
) => unknown;

export const NOT_CALLED: unique symbol = Symbol();

export interface Parts {
  /** The general path, which handles every case. */
  general: Callable;
  /** Whether the library is loaded, and the call is to be made on this thread. */
  isUsual(): boolean;
  enter: Enter;
  direct?: Direct;
}

/** A call through the runtime's own FFI. */
export interface Direct {
  call: Callable;
  isAllowed(): boolean;
  /** For each argument, whether it can be passed unconverted. */
  tests: readonly ((value: unknown) => boolean)[];
  before(): void;
  after(): void;
  /** Gives what to throw if `call` has thrown. */
  explain(error: unknown, args: unknown[]): unknown;
}

/** With more parameters, compiling gains nothing over a loop. */
const MOST_PARAMETERS = 16;

let compiled = 0;

/** Gives `parts.general` if there is nothing to gain, or the runtime forbids compiling. */
export function compile({ parameters, conversion }: Signature, parts: Parts): Callable {
  const strings = parameters.filter(({ kind }) => kind === "cstring").length;
  if (conversion || parameters.length > MOST_PARAMETERS || strings > STRING_LIMITS.count) {
    return parts.general;
  }
  try {
    const source = spell(parameters, parts.direct !== undefined);
    const make = new Function("parts", "direct", "operands", "writers", "NOT_CALLED", source);
    return make(parts, parts.direct, parameters, parameters.map(writerOf), NOT_CALLED);
  } catch (error) {
    if (error instanceof EvalError) return parts.general;
    throw error;
  }
}

function spell(parameters: readonly Operand[], hasDirect: boolean): string {
  const all = parameters.map((_, index) => index);
  const strings = all.filter((i) => parameters[i].kind === "cstring");
  const others = all.filter((i) => !strings.includes(i));
  const args = all.map((i) => `a${i}`);
  // A pointer object may be all that keeps a buffer alive.
  const kept = others.some((i) => isPointer(parameters[i].kind)) ? `[${args}]` : "undefined";
  const isShort = (i: number) =>
    `typeof a${i} === "string" && a${i}.length <= ${STRING_LIMITS.length}`;
  const directParts = `
    const { call, isAllowed, before, after, tests: [${all.map((i) => `test${i}`)}] } = direct;`;
  const directCase = `
    if (${["isAllowed()", ...all.map((i) => `test${i}(a${i})`)].join(" && ")}) {
      before();
      try {
        return call(${args});
      } catch (error) {
        throw direct.explain(error, [${args}]);
      } finally {
        after();
      }
    }`;
  // The number keeps the runtime from sharing one compilation between functions.
  return `"use strict"; // ${compiled++}
    const { general, isUsual, enter } = parts;
    const [${all.map((i) => `operand${i}`)}] = operands;
    const [${all.map((i) => `write${i}`)}] = writers;
    ${hasDirect ? directParts : ""}
    return (${args}) => {
      ${hasDirect ? directCase : ""}
      if (${["isUsual()", ...strings.map(isShort)].join(" && ")}) {
        ${others.map((i) => `write${i}(operand${i}, a${i});`).join("")}
        const result = enter(${[kept, ...strings.map((i) => `a${i}`)]});
        ${strings.length > 0 ? "if (result !== NOT_CALLED)" : ""} return result;
      }
      return general(${args});
    };`;
}
