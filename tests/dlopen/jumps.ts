// @ts-nocheck: tests are untyped
// The library of fixtures/jumps.cpp.

import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen, tailCall } from "../../src/dlopen/mod.ts";
import { APPLY, STEP } from "./support.ts";

/** A struct keeps a callback from being a thunk, and a call from being direct. */
const PAIR = { struct: ["f64", "f64"] };
const first = (pair) => new Float64Array(pair.buffer)[0];

/** Each kind of jump: the function that expects it, its callback's type, and a handler's result. */
export const JUMPS = {
  "a thunk by longjmp": {
    guard: "guard_jump",
    definition: { parameters: ["pointer", "i32"], result: "i32" },
    raise: (c, back, n) => tailCall(c.raise_jump, back, n),
  },
  "a libffi closure by longjmp": {
    guard: "guard_jump_pair",
    definition: { parameters: ["pointer", PAIR], result: "i32" },
    raise: (c, back, pair) => tailCall(c.raise_jump, back, first(pair)),
  },
  "a thunk by a throw": {
    guard: "guard_throw",
    definition: STEP,
    raise: (c, n) => tailCall(c.raise_throw, n),
  },
  "a libffi closure by a throw": {
    guard: "guard_throw_pair",
    definition: { parameters: [PAIR], result: "i32" },
    raise: (c, pair) => tailCall(c.raise_throw_pair, pair),
  },
};

/** Opens it with these flags on the functions that fire callbacks. */
export function openJumps(flags, options) {
  return dlopen(compileLibrary("tests/dlopen/fixtures/jumps.cpp"), {
    ...Object.fromEntries(Object.values(JUMPS).map(({ guard }) => [guard, { ...APPLY, ...flags }])),
    raise_throw: STEP,
    raise_throw_pair: { parameters: [PAIR], result: "i32" },
    raise_jump: { parameters: ["pointer", "i32"], result: "void" },
  }, options);
}
