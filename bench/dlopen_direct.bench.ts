// A file of its own, since ordinary calls go this way only while no AsyncCallback is open.

import assert from "node:assert/strict";
import { compileLibrary } from "../scripts/compile.ts";
import { dlopen } from "../src/dlopen/mod.ts";
import { compare } from "./support/compare.ts";

const ROUNDS = 50_000;

const path = compileLibrary("bench/fixtures/dlopen_loops.c");
const SYMBOLS = { successor: { parameters: ["i32"], result: "i32" } } as const;
const fermata = dlopen(path, SYMBOLS).symbols;
const deno = Deno.dlopen(path, SYMBOLS).symbols;

compare("An ordinary call while no AsyncCallback is open", { operations: ROUNDS }, () => {
  let value = 0;
  for (let i = 0; i < ROUNDS; i++) value = fermata.successor(value);
  assert.equal(value, ROUNDS);
}, {
  name: "Deno.dlopen",
  run: () => {
    let value = 0;
    for (let i = 0; i < ROUNDS; i++) value = deno.successor(value);
    assert.equal(value, ROUNDS);
  },
});
