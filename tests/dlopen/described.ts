// @ts-nocheck: tests are untyped
// The library of fixtures/described.c.

import { compileLibrary } from "../../scripts/compile.ts";
import { array, dlopen, functionPointer, ref, struct } from "../../src/dlopen/mod.ts";
import { STEP } from "./support.ts";

const path = compileLibrary("tests/dlopen/fixtures/described.c");

export const Node = struct({ value: "i32", left: ref(() => Node), right: ref(() => Node) });
export const Options = struct({
  name: "cstring",
  retry: struct({ count: "u8", label: array("char", 4) }),
  step: functionPointer(STEP),
  bytes: "buffer",
});

export function bind(name, declaration) {
  return dlopen(path, { [name]: declaration }).symbols[name];
}

export const counters = dlopen(path, {
  count_entries: { parameters: [], result: "i32" },
  count_frees: { parameters: [], result: "i32" },
  origin: { type: "pointer" },
}).symbols;
