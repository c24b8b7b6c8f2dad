// The npm package.

import { appendFileSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { output, sh } from "../shell.ts";
import { toolPath } from "../tools/mod.ts";
import { buildsOf, type Library } from "./libraries.ts";
import {
  copyInto,
  emptyFolder,
  headerProgram,
  readProjectFile,
  registerLibrary,
  stageSources,
  writeJson,
} from "./sources.ts";

const ENTRIES = { mod: "mod.ts", dlopen: "src/dlopen/mod.ts", tls: "src/tls/mod.ts" };

/** Stages the package in `folder`, with the libraries of each platform under `native`. */
export function stageNpm(folder: string, native: string): void {
  emptyFolder(folder);
  copyInto(folder, "LICENSE", "README.md");
  const { scripts: _, ...manifest } = JSON.parse(readProjectFile("package.json"));
  // npm accepts provenance only from the repository that the package names.
  const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: name } = process.env;
  const repository = name && { type: "git", url: `git+${server}/${name}.git` };
  writeJson(join(folder, "package.json"), { ...manifest, repository });
  writeLib(join(folder, "lib"), native, ["fermata_napi", "fermata_dlopen", "fermata_tls"]);
}

/** Makes the tarball of a staged package, and gives its path. */
export function makeTarball(folder: string, destination: string): string {
  const name = output(folder, "npm", "pack", "--silent", `--pack-destination=${destination}`);
  return join(destination, name);
}

/** Writes the package's JavaScript, declarations and libraries. */
export function writeLib(lib: string, native: string, libraries: Library[]): void {
  emptyFolder(lib);
  const sources = join(lib, "sources");
  stageSources(sources);
  writeDeclarations(sources, join(lib, "types"));
  for (const library of libraries) {
    const builds = buildsOf(native, library).map(([platform, path]): [string, string] => {
      cpSync(join(native, path), join(lib, "native", path));
      return [platform, `new URL("./native/${path}", import.meta.url)`];
    });
    registerLibrary(sources, library, builds);
    // The addon has all the main library's exports too, so Deno needs no second file.
    if (library === "fermata_napi") registerLibrary(sources, "fermata", builds);
  }
  writeBundles(sources, lib);
  rmSync(sources, { recursive: true });
  writeFileSync(join(lib, "fermata.h"), readProjectFile("ffi/fermata.h"));
  writeFileSync(join(lib, "header.js"), `#!/usr/bin/env node\n${headerProgram()}`, { mode: 0o755 });
}

/** One file an entry and one that they share, since Node takes its time over each module. */
function writeBundles(sources: string, lib: string): void {
  for (const name of ["dlopen", "tls"] as const) {
    const guard = `import { requireDeno } from "../../ffi/runtime.ts";\nrequireDeno("${name}");\n`;
    appendFileSync(join(sources, ENTRIES[name]), guard);
  }
  const entries = Object.entries(ENTRIES).map(([name, path]) => `${name}=${path}`);
  const format = ["--format=esm", "--platform=node", "--target=node20", "--keep-names"];
  const layout = ["--bundle", "--splitting", `--outdir=${lib}`];
  sh(sources, toolPath("esbuild"), ...entries, ...format, ...layout, "--log-level=warning");
}

function writeDeclarations(sources: string, types: string): void {
  writeJson(join(sources, "tsconfig.json"), {
    files: Object.values(ENTRIES),
    compilerOptions: {
      target: "esnext",
      module: "preserve",
      allowImportingTsExtensions: true,
      declaration: true,
      emitDeclarationOnly: true,
      // Deno checks the types. This compiler lacks its globals, and only needs the annotations.
      noCheck: true,
      types: [],
      rootDir: ".",
      outDir: types,
    },
  });
  sh(sources, toolPath("tsc"));
  for (const name of readdirSync(types, { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".d.ts")) continue;
    const text = readFileSync(join(types, name), "utf8").replace(/("\.[^"]+)\.ts"/g, '$1.js"');
    const lib = text.includes("Disposable") ? '/// <reference lib="esnext.disposable" />\n' : "";
    writeFileSync(join(types, name), lib + text);
  }
}
