// @ts-nocheck: tests are untyped
// Node exports its own OpenSSL and zlib, and Deno some of libuv's names.

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { compileLibrary } from "../../scripts/compile.ts";
import { newestNodePath, NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { HAS_PROC } from "../support/resources.ts";
import { execute, passScenario, RUNTIME } from "../support/scenario.ts";

const SCENARIOS = new URL("scenarios/deep.ts", import.meta.url);
const SOURCE = "tests/dlopen/fixtures/shadowed.c";
const ASK = { parameters: [], result: "i32" };
/** What the fixture's own copy of a function gives, and no runtime's does. */
const OWN = 4242;

/** A library that needs another, which has a function of the same name as the runtime's. */
function compileUser(tag, ...flags) {
  const dependency = compileLibrary(SOURCE, "-DDEPENDENCY", `-D${tag}`);
  return compileLibrary(SOURCE, dependency, ...flags);
}

for (const binding of ["lazy", "now"]) {
  test(`a library uses its own dependency, bound ${binding}`, HAS_PROC, () => {
    using library = dlopen(compileUser(binding, `-Wl,-z,relro,-z,${binding}`), {
      ask_by_call: ASK,
      ask_by_pointer: ASK,
      ask_in_dependency: ASK,
      ask_plugin: { parameters: ["cstring"], result: "i32" },
      has_environment: ASK,
    });
    const { ask_by_call, ask_by_pointer, ask_in_dependency, ask_plugin } = library.symbols;
    const plugin = ask_plugin(compileUser(`plugin_${binding}`));
    assert.deepEqual(
      [ask_by_call(), ask_by_pointer(), ask_in_dependency(), plugin],
      Array(4).fill(OWN),
    );
    assert.equal(library.symbols.has_environment(), 1);
  });
}

test("so does the first of many dependencies that are loaded with a library", HAS_PROC, () => {
  const others = [1, 2, 3, 4, 5, 6].map((it) => compileLibrary(SOURCE, "-DDEPENDENCY", `-Dn${it}`));
  const needed = ["-Wl,--no-as-needed", compileUser("first"), ...others];
  using library = dlopen(compileLibrary(SOURCE, "-DDEPENDENCY", ...needed), { ask_by_call: ASK });
  assert.equal(library.symbols.ask_by_call(), OWN);
});

test("with deep: false it uses the runtime's, and a later dlopen leaves it so", HAS_PROC, () => {
  const path = compileUser("shallow");
  using first = dlopen(path, { ask_by_call: ASK }, { deep: false });
  assert.notEqual(first.symbols.ask_by_call(), OWN);
  using second = dlopen(path, { ask_by_call: ASK });
  assert.notEqual(second.symbols.ask_by_call(), OWN);
  assert.throws(() => dlopen(path, {}, { deep: 1 }), /TypeError: deep must be a boolean/);
});

test("the system's libcrypto and libssl work", needs("openssl", "libpq5"), async () => {
  for (const name of ["alone", "after libpq"]) await passScenario(SCENARIOS, name);
});

const NEWEST_NODE = RUNTIME === "node" ? needs("openssl", "libpq5") : { skip: "it is Node's" };

test("so they do on the newest Node, whose own are of another version", NEWEST_NODE, async () => {
  for (const name of ["alone", "after libpq"]) {
    const args = [...NODE_FLAGS, fileURLToPath(SCENARIOS), name];
    const { code, stderr } = await execute(newestNodePath(), args);
    assert.equal(code, 0, stderr);
  }
});
