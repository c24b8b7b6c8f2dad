// What the package adds to the life of an empty program, from its import to a finished native job.
// It is installed from a stand-in for JSR. Deno reads every platform's library at each start, so
// it is measured as this machine packs it, and again at the size of a release.

import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { platform } from "../ffi/runtime.ts";
import { compileLibrary } from "../scripts/compile.ts";
import { stageJsr } from "../scripts/pack/jsr.ts";
import { buildLibraries } from "../scripts/pack/libraries.ts";
import { installTools } from "../scripts/tools/mod.ts";
import { serveJsr } from "../tests/install/support/registry.ts";
import { median, report } from "./support/compare.ts";

const ROUNDS = 61;
const TARGET_MS = 15;

const folder = Deno.makeTempDirSync();
const env: Record<string, string> = { HOME: folder, DENO_DIR: join(folder, "deno") };

/** Runs Deno to its end, and gives the milliseconds that it took. */
async function deno(...args: string[]): Promise<number> {
  const command = new Deno.Command(Deno.execPath(), { args, cwd: folder, env, clearEnv: true });
  const start = performance.now();
  const { success, stderr } = await command.output();
  assert(success, new TextDecoder().decode(stderr));
  return performance.now() - start;
}

/** Installs a package that has this machine's libraries under so many platforms' names. */
async function install(platforms: number): Promise<void> {
  const native = join(folder, "native");
  buildLibraries(native);
  for (let i = 1; i < platforms; i++) {
    cpSync(join(native, platform()), join(native, platform() + i), { recursive: true });
  }
  stageJsr(join(folder, "staged"), native);
  await using registry = serveJsr(join(folder, "staged"));
  env.JSR_URL = registry.url;
  rmSync(join(folder, "deno.lock"), { force: true });
  await deno("add", "jsr:@fermata/async");
}

/** The median of the differences between runs of a program and of an empty one, taken in turn. */
async function added(source: string, permission: string): Promise<number> {
  Deno.writeTextFileSync(join(folder, "empty.ts"), "");
  Deno.writeTextFileSync(join(folder, "main.ts"), source);
  const differences = [];
  for (let i = 0; i < ROUNDS; i++) {
    const empty = await deno("run", permission, "empty.ts");
    differences.push(await deno("run", permission, "main.ts") - empty);
  }
  return median(differences);
}

const library = JSON.stringify(compileLibrary("bench/fixtures/bodies.c"));
const job = `import { loadJobs, run } from "@fermata/async";
  await run(loadJobs(${library}, ["finish"]).finish);`;

try {
  installTools();
  for (const [platforms, contents] of [[1, "one platform"], [4, "four platforms"]] as const) {
    await install(platforms);
    const warm = await added(job, "--allow-all");
    report({
      work: `Import to first finished job, with ${contents} in the package`,
      unit: "ms",
      fermata: warm,
      target: `at most ${TARGET_MS} ms`,
      met: warm <= TARGET_MS,
    });
    const imported = await added('import "@fermata/async";', "--allow-all");
    report({ work: `The import alone, with ${contents}`, unit: "ms", fermata: imported });
  }
  const uncached = await added(job, "--allow-ffi");
  report({ work: "The whole with no cache, unpacking into memory", unit: "ms", fermata: uncached });
} finally {
  Deno.removeSync(folder, { recursive: true });
}
