// The npm tarball as a user meets it: in an empty project, with the README's example.

import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readProjectFile } from "../pack/files.ts";
import { output, ROOT } from "../shell.ts";
import { runWatched } from "./run.ts";
import type { Site } from "./suite.ts";

/** Runs the example and every entry on each runtime, and says whether all worked. */
export async function tryTarball(site: Site, tarball: string): Promise<boolean> {
  const cwd = mkdtempSync(join(tmpdir(), "José's 試し "));
  try {
    cpSync(tarball, join(cwd, "fermata.tgz"));
    writeFileSync(join(cwd, "package.json"), "{}");
    output(cwd, "npm", "install", "--offline", "--no-audit", "--no-fund", "fermata.tgz");
    cpSync(join(ROOT, "tests/install/fixtures/portable.mjs"), join(cwd, "entries.mjs"));
    const example = await readmeExample(site.platform);
    writeFileSync(join(cwd, "readme.mjs"), example);
    // It sorts files by size. Here the last is the smallest.
    const files: string[] = JSON.parse(example.match(/ files = (\[.*\])/)![1]).reverse();
    files.forEach((name, index) => writeFileSync(join(cwd, name), "{}".padEnd(2 + index)));
    const wanted = { "readme.mjs": RegExp(files.join("\\W+")), "entries.mjs": /1,2,3\s+over TLS/ };

    let allWork = true;
    for (const [runtime, program] of Object.entries(site.runtimes)) {
      for (const [script, pattern] of Object.entries(wanted)) {
        const flags = runtime === "deno" ? ["run", "--allow-all"] : [];
        const command = [...site.runner, program, ...flags, script];
        const { ok: ended, output } = await runWatched(command, { cwd, log: join(cwd, "log") });
        const ok = ended && pattern.test(output);
        console.log(`${runtime} ${script}, from the tarball: ${ok ? "ok" : `FAILED\n${output}`}`);
        allWork &&= ok;
      }
    }
    return allWork;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

async function readmeExample(platform: string): Promise<string> {
  const blocks = readProjectFile("README.md").split(/^```\w*\r?$/m);
  const code = blocks.find((block) => block.includes("qsort: {"))!;
  const { transform } = createRequire(join(ROOT, "scripts/tools/"))("esbuild");
  const source = code.replace("libc.so.6", libcOf(platform));
  return (await transform(source, { loader: "ts", target: "node20" })).code;
}

function libcOf(platform: string): string {
  if (platform.startsWith("win32")) return "msvcrt.dll";
  if (platform.startsWith("darwin")) return "libSystem.dylib";
  return platform.endsWith("musl") ? "libc.so" : "libc.so.6";
}
