// Builds everything and runs every test.
//
// Arguments go to `deno test`, in place of the full run. After `--node` or `--bun` they are files
// of the shared suite, all of which run if none is named.

import { join } from "node:path";
import { allCrates, build, canBuildDlopen, cargo, deno, ROOT, sh } from "./shell.ts";
import { bunPath, installTools, NODE_FLAGS } from "./tools/mod.ts";

const DENO_TEST = ["test", "--allow-all", "--no-check", "--v8-flags=--expose-gc"];
/** The tests that all three runtimes run. */
const SHARED = "tests/jobs";
const NEEDS_DLOPEN = "tests/dlopen,tests/install,tests/soak,src/dlopen,docs/dlopen.md,README.md";

build();
installTools();
const [first, ...files] = Deno.args;
if (first === undefined ? canBuildDlopen() : first.includes("tests/install")) deno("task", "pack");
if (first === "--node") testOnNode(files);
else if (first === "--bun") testOnBun(files);
else if (first !== undefined) deno(...DENO_TEST, ...Deno.args);
else {
  const skipped = canBuildDlopen() ? [] : [`--ignore=${NEEDS_DLOPEN}`];
  cargo("test", "--locked", ...allCrates());
  // Stack switches are where an optimiser's assumptions would show.
  cargo("test", "--locked", "--release", "--package", "fermata-core", "--tests");
  deno("test", "--allow-all", ...skipped, "--doc", "mod.ts", "src", "ffi", "README.md", "docs");
  deno(...DENO_TEST, ...skipped, "tests");
  testOnNode([]);
  testOnBun([]);
}

function testOnNode(files: string[]): void {
  sh(".", "node", ...NODE_FLAGS, "--test", "--test-reporter=spec", ...orShared(files));
}

function testOnBun(files: string[]): void {
  const bun = bunPath();
  // One process each, as the other two give each file a thread's state of its own.
  for (const file of orShared(files)) {
    sh(".", bun, "test", "--timeout=120000", `./${file}`);
  }
}

function orShared(files: string[]): string[] {
  if (files.length > 0) return files;
  const names = [...Deno.readDirSync(join(ROOT, SHARED))].map((entry) => entry.name);
  return names.filter((name) => name.endsWith(".test.ts")).sort().map((name) => join(SHARED, name));
}
