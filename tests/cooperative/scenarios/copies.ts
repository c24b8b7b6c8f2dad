import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { compileLibrary } from "../../../scripts/compile.ts";
import { ROOT } from "../../../scripts/shell.ts";
import { scenarios } from "../../support/scenario.ts";
import {
  BLOCKING,
  blockingPath,
  channel,
  cooperative,
  int,
  openCooperative,
  temporaryFolder,
} from "../support.ts";

const BUILT = "rust/target/release";

/** The entry of a second copy, with native libraries of its own. */
function importCopy(folder) {
  mkdirSync(join(folder, BUILT), { recursive: true });
  const libraries = readdirSync(join(ROOT, BUILT)).filter((name) =>
    /^libfermata.*\.so$/.test(name)
  );
  for (const path of ["src", "ffi", "package.json", ...libraries.map((it) => join(BUILT, it))]) {
    cpSync(join(ROOT, path), join(folder, path), { recursive: true, dereference: true });
  }
  return import(pathToFileURL(join(folder, "src/dlopen/mod.ts")).href);
}

await scenarios({
  async share() {
    using folder = temporaryFolder();
    const copy = await importCopy(folder.path);
    const symbols = { take: { ...int("i32"), suspending: true } };
    const openInCopy = (path) => copy.dlopen(path, symbols, { cooperative: true }).symbols;
    // Each copy is the first to open one of the two libraries.
    const other = compileLibrary(BLOCKING, "-DOTHER");
    const bindings = [cooperative, openInCopy(blockingPath), openInCopy(other)];
    bindings.push(openCooperative(other).symbols);
    using fds = channel();
    const taken = bindings.map(({ take }) => take(fds.near));
    fds.put(7, 7, 7, 7);
    assert.deepEqual(await Promise.all(taken), [7, 7, 7, 7]);
  },
});
