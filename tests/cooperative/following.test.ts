// @ts-nocheck: tests are untyped
// Redirection follows a library: to its plugins, the pointers that it keeps, and preloaded shims.

import assert from "node:assert/strict";
import { copyFileSync, mkdirSync } from "node:fs";
import process from "node:process";
import { platform } from "../../ffi/runtime.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { blocks, int, openCooperative, temporaryFolder } from "./support.ts";

const [RTLD_LAZY, RTLD_NOW, RTLD_DEEPBIND, EBUSY] = [1, 2, 8, 16];
const FIXTURES = "tests/cooperative/fixtures";
const PLUGIN = `${FIXTURES}/plugin.c`;
const ON_GLIBC = { skip: !platform().endsWith("-gnu") };

const NAPS = [
  "nap_saved",
  "nap_saved_far",
  "nap_looked_up_early",
  "nap_in_early_plugin",
  "nap_by_default",
  "nap_by_next",
  "nap_by_own_scope",
  "nap_lazily",
];
const SYMBOLS = {
  ...Object.fromEntries(NAPS.map((name) => [name, int("i32")])),
  nap_in_plugin: int("cstring", "i32", "i32"),
  load: int("cstring"),
  nap_offered: int("i32"),
  count_errors: int(),
  take_twice: int(),
  finish_binding: int("cstring", "pointer"),
};

const hostPath = compileLibrary(`${FIXTURES}/host.c`, "-Wl,-z,lazy,-rpath,$ORIGIN/plugins");
const pluginPath = compileLibrary(PLUGIN);

/** A copy of host.c that nothing has loaded, with its plugins around it. */
function install() {
  const folder = temporaryFolder();
  mkdirSync(`${folder.path}/plugins`);
  copyFileSync(hostPath, `${folder.path}/host.so`);
  for (const name of ["early.so", "plugins/late.so"]) {
    copyFileSync(pluginPath, `${folder.path}/${name}`);
  }
  return { ...folder, host: `${folder.path}/host.so` };
}

const openLoader = () =>
  dlopen("libc.so.6", {
    dlopen: { parameters: ["cstring", "i32"], result: "pointer" },
    dlsym: { parameters: ["pointer", "cstring"], result: "pointer" },
    dlclose: int("pointer"),
  });

for (const [how, flags] of [["as usual", 0], ["with RTLD_DEEPBIND", RTLD_DEEPBIND]]) {
  test(`a library opened ${how} pauses however it got the function`, ON_GLIBC, async () => {
    using folder = install();
    using loader = openLoader();
    const handle = loader.symbols.dlopen(folder.host, RTLD_LAZY | flags);
    using host = openCooperative(folder.host, SYMBOLS);
    assert.equal(loader.symbols.dlclose(handle), 0);
    for (const name of NAPS) assert.equal(await blocks(host.symbols[name]), false, name);
  });
}

test("a plugin pauses, each time that it is loaded", async () => {
  using folder = install();
  using host = openCooperative(folder.host, SYMBOLS);
  for (const flags of [RTLD_LAZY, RTLD_NOW, RTLD_LAZY | RTLD_DEEPBIND]) {
    const nap = (ms) => host.symbols.nap_in_plugin(`${folder.path}/plugins/late.so`, flags, ms);
    assert.equal(await blocks(nap), false);
  }
});

test("a plugin is found by the library's own RUNPATH and $ORIGIN", ON_GLIBC, async () => {
  using folder = install();
  using host = openCooperative(folder.host, SYMBOLS);
  for (const path of ["late.so", "$ORIGIN/plugins/late.so"]) {
    assert.equal(await blocks((ms) => host.symbols.nap_in_plugin(path, RTLD_NOW, ms)), false);
  }
});

test("a plugin that offers itself pauses, but not in its constructor", async () => {
  const path = compileLibrary(PLUGIN, "-DOFFERS", hostPath);
  using host = openCooperative(hostPath, SYMBOLS);
  assert(await blocks(() => host.symbols.load(path)));
  assert.equal(await blocks(host.symbols.nap_offered), false);
});

test("the library gets the loader's errors", async () => {
  using folder = install();
  using host = openCooperative(folder.host, SYMBOLS);
  assert.equal(await host.symbols.count_errors(), 2);
});

test("a pointer that the library has changed leads to the function that it chose", async () => {
  using folder = install();
  using plain = dlopen(folder.host, { choose_trylock: int() });
  plain.symbols.choose_trylock();
  using host = openCooperative(folder.host, SYMBOLS);
  assert.equal(await host.symbols.take_twice(), EBUSY);
});

test("an import that another thread was just binding pauses", ON_GLIBC, async () => {
  using folder = install();
  using loader = openLoader();
  using host = openCooperative(folder.host, SYMBOLS);
  using plain = dlopen(folder.host, SYMBOLS);
  const nanosleep = loader.symbols.dlsym(null, "nanosleep");
  assert.equal(plain.symbols.finish_binding("nanosleep", nanosleep), 1);
  await sleep(5);
  assert.equal(await blocks(host.symbols.nap_lazily), false);
});

for (const binding of ["lazy", "now"]) {
  const options = { skip: ON_GLIBC.skip || process.arch !== "x64" };
  test(`an old version of a function is kept, with -z ${binding}`, options, async () => {
    const path = compileLibrary(`${FIXTURES}/old_conditions.c`, `-Wl,-z,${binding}`);
    using library = openCooperative(path, { count_by_turns: int() });
    assert.equal(await library.symbols.count_by_turns(), 100);
  });
}

test("a preloaded shim sees each call once, and its own waits pause", async () => {
  const env = { LD_PRELOAD: compileLibrary(`${FIXTURES}/shim.c`) };
  await passScenario(new URL("scenarios/shim.ts", import.meta.url), "preloaded", { env });
});
