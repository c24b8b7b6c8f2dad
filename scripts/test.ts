// Builds everything and runs every test.
//
// `--quick` runs those that take little time, on Deno alone. After `--node`, `--bun` or
// `--oldest-deno` come the files or folders to run there, or none for all that it can run. Any other
// arguments go to `deno test`.

import { readdirSync } from "node:fs";
import { join, posix } from "node:path";
import { allCrates, build, canBuildDlopen, cargo, deno, ROOT } from "./shell.ts";
import { isShared, QUICK, suitsOldestDeno, testFiles } from "./suites.ts";
import { runTests, type TestRun } from "./test_runner.ts";
import { bunPath, installTools, NODE_FLAGS, oldestDenoPath } from "./tools/mod.ts";

const DENO_TEST = ["test", "--allow-all", "--no-check", "--v8-flags=--expose-gc"];
const NEEDS_DLOPEN =
  /^(tests\/(bind|dlopen|cooperative|diagnostics|install|manual|releases|soak)|src\/(bind|dlopen)|docs\/(bind|dlopen|cooperative|debugging)|README)/;

const RUNTIMES = {
  "deno": { command: () => [Deno.execPath(), ...DENO_TEST], suits: () => true },
  "node": { command: () => ["node", ...NODE_FLAGS, "--test-reporter=spec"], suits: isShared },
  "bun": { command: () => [bunPath(), "test"], suits: isShared },
  "oldest-deno": { command: () => [oldestDenoPath(), ...DENO_TEST], suits: suitsOldestDeno },
};
type Runtime = keyof typeof RUNTIMES;

build();
installTools();
const [first, ...paths] = Deno.args;
const named = first?.match(/^--(node|bun|oldest-deno)$/)?.[1] as Runtime | undefined;
if (first === undefined) await testEverything();
else if (first === "--quick") await runTests(runsOn("deno", QUICK));
else if (named) await runTests(runsOn(named, paths));
else {
  if (first.includes("tests/install")) deno("task", "pack");
  deno(...DENO_TEST, ...Deno.args);
}

async function testEverything(): Promise<void> {
  if (canBuildDlopen()) deno("task", "pack");
  cargo("test", "--locked", ...allCrates());
  // Stack switches are where an optimiser's assumptions would show.
  cargo("test", "--locked", "--release", "--package", "fermata-core", "--tests");
  const pages = entriesOf("docs").filter((path) => path.endsWith(".md"));
  const documented = ["mod.ts", ...entriesOf("src"), "ffi", "README.md", ...pages];
  // Only their types: tests/first_use runs them.
  deno("check", "--doc-only", ...documented.filter(canRun));
  await runTests((Object.keys(RUNTIMES) as Runtime[]).flatMap((runtime) => runsOn(runtime)));
}

/** The files under `paths`, or with none, all that suit the runtime. */
function runsOn(runtime: Runtime, paths: string[] = []): TestRun[] {
  const files = paths.length > 0
    ? paths.flatMap(filesUnder)
    : testFiles(ROOT).filter(RUNTIMES[runtime].suits);
  const command = RUNTIMES[runtime].command();
  return files.filter(canRun).map((file) => ({ runtime, command, file }));
}

function filesUnder(path: string): string[] {
  const files = testFiles(ROOT).filter((file) => file.startsWith(posix.normalize(path)));
  if (files.length === 0) throw new Error(`There is no test file at ${path}`);
  return files;
}

function canRun(path: string): boolean {
  return canBuildDlopen() || !NEEDS_DLOPEN.test(path);
}

function entriesOf(folder: string): string[] {
  return readdirSync(join(ROOT, folder)).sort().map((name) => `${folder}/${name}`);
}
