// Builds everything and runs every test.
//
// Arguments go to `deno test`, in place of the full run. After `--node` or `--bun` they are files
// of the shared suite, all of which run if none is named; after `--oldest-deno`, likewise.

import { join } from "node:path";
import { allCrates, build, canBuildDlopen, cargo, deno, ROOT, sh } from "./shell.ts";
import { SHARED } from "./suites.ts";
import { bunPath, installTools, NODE_FLAGS, oldestDenoPath } from "./tools/mod.ts";

const DENO_TEST = ["test", "--allow-all", "--no-check", "--v8-flags=--expose-gc"];
const NEEDS_DLOPEN = [
  "tests/dlopen",
  "tests/cooperative",
  "tests/install",
  "tests/soak",
  "src/dlopen",
  "docs/dlopen.md",
  "docs/cooperative.md",
  "README.md",
];

build();
installTools();
const [first, ...files] = Deno.args;
if (first === undefined ? canBuildDlopen() : first.includes("tests/install")) deno("task", "pack");
if (first === "--node") testOnNode(files);
else if (first === "--bun") testOnBun(files);
else if (first === "--oldest-deno") testOnOldestDeno(files);
else if (first !== undefined) deno(...DENO_TEST, ...Deno.args);
else {
  cargo("test", "--locked", ...allCrates());
  // Stack switches are where an optimiser's assumptions would show.
  cargo("test", "--locked", "--release", "--package", "fermata-core", "--tests");
  const documented = [
    "mod.ts",
    ...entriesOf("src"),
    "ffi",
    "README.md",
    ...entriesOf("docs", ".md"),
  ];
  // Only their types: tests/first_use runs them.
  deno("check", "--doc-only", ...documented.filter(canRun));
  deno(...DENO_TEST, ...entriesOf("tests").filter(canRun));
  testOnNode([]);
  testOnBun([]);
  testOnOldestDeno([]);
}

function testOnOldestDeno(files: string[]): void {
  // It has no `createServer`, and the other TLS tests use parts of `node:` that it lacks.
  const folders = SHARED.filter((it) => canRun(it) && !["tests/tls", "tests/https"].includes(it));
  const tls = ["connection", "files", "limits", "pkcs11", "runtimes", "serve/limits"];
  const others = ["tests/first_use", "tests/support"];
  const all = [...folders, ...tls.map((it) => `tests/tls/${it}.test.ts`), ...others];
  sh(".", oldestDenoPath(), ...DENO_TEST, ...files.length > 0 ? files : all);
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
  return SHARED.filter(canRun).flatMap((folder) => entriesOf(folder, ".test.ts"));
}

function canRun(path: string): boolean {
  return canBuildDlopen() || !NEEDS_DLOPEN.includes(path);
}

function entriesOf(folder: string, suffix = ""): string[] {
  const names = [...Deno.readDirSync(join(ROOT, folder))].map((entry) => entry.name);
  return names.filter((name) => name.endsWith(suffix)).sort().map((name) => join(folder, name));
}
