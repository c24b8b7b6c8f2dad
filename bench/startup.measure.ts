// What the package adds to the life of an empty program, from its import to a finished native job.
// It is installed from stand-ins for JSR and npm, with this machine's libraries under the name of
// every platform that a release has.

import assert from "node:assert/strict";
import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { platform } from "../ffi/runtime.ts";
import { compileLibrary } from "../scripts/compile.ts";
import { packAll } from "../scripts/pack/all.ts";
import { buildLibraries, LIBRARIES, pathIn, PLATFORMS } from "../scripts/pack/libraries.ts";
import { installTools } from "../scripts/tools/mod.ts";
import { serveBoth } from "../tests/install/support/registry.ts";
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

async function install(): Promise<void> {
  const [native, dist] = [join(folder, "native"), join(folder, "dist")];
  buildLibraries(native);
  for (const other of PLATFORMS.filter((name) => name !== platform())) {
    mkdirSync(join(native, other));
    for (const library of LIBRARIES) {
      cpSync(pathIn(native, platform(), library), pathIn(native, other, library));
    }
  }
  packAll(dist, native);
  await using _registries = serveBoth(env, dist);
  await deno("add", "jsr:@fermata/async");
}

/** The median of the differences between runs of a program and of an empty one, taken in turn. */
async function added(source: string, ...flags: string[]): Promise<number> {
  Deno.writeTextFileSync(join(folder, "empty.ts"), "");
  Deno.writeTextFileSync(join(folder, "main.ts"), source);
  const differences = [];
  for (let i = 0; i < ROUNDS; i++) {
    const empty = await deno("run", ...flags, "empty.ts");
    differences.push(await deno("run", ...flags, "main.ts") - empty);
  }
  return median(differences);
}

const library = JSON.stringify(compileLibrary("bench/fixtures/bodies.c"));
const job = `import { loadJobs, run } from "@fermata/async";
  await run(loadJobs(${library}, ["finish"]).finish);`;

try {
  installTools();
  await install();
  const whole = await added(job, "--allow-ffi");
  report({
    work: "Import to first finished job, with every platform in the package",
    unit: "ms",
    fermata: whole,
    target: `at most ${TARGET_MS} ms`,
    met: whole <= TARGET_MS,
  });
  const imported = await added('import "@fermata/async";', "--allow-ffi");
  report({ work: "The import alone", unit: "ms", fermata: imported });
  const cached = await added(job, "--allow-all", "--no-npm");
  report({ work: "The whole without npm, from the cache", unit: "ms", fermata: cached });
  const uncached = await added(job, "--allow-ffi", "--no-npm");
  report({ work: "The whole without npm, unpacking into memory", unit: "ms", fermata: uncached });
} finally {
  Deno.removeSync(folder, { recursive: true });
}
