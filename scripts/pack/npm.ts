// The npm package.

import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { output, sh } from "../shell.ts";
import { toolPath } from "../tools/mod.ts";
import { ENTRIES, type Row, writeBundles } from "./bundle.ts";
import { copyInto, emptyFolder, headerProgram, readProjectFile, writeJson } from "./files.ts";
import { buildsOf, type Library } from "./libraries.ts";

/** Stages the package in `folder`, with the libraries of each platform under `native`. */
export function stageNpm(folder: string, native: string): void {
  emptyFolder(folder);
  copyInto(folder, "LICENSE", "README.md");
  const { scripts: _, ...manifest } = JSON.parse(readProjectFile("package.json"));
  // npm accepts provenance only from the repository that the package names.
  const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: name } = process.env;
  const repository = name && { type: "git", url: `git+${server}/${name}.git` };
  writeJson(join(folder, "package.json"), { ...manifest, repository });
  writeLib(join(folder, "lib"), native, ["fermata", "fermata_dlopen", "fermata_tls"]);
}

/** Makes the tarball of a staged package, and gives its path. */
export function makeTarball(folder: string, destination: string): string {
  const name = output(folder, "npm", "pack", "--silent", `--pack-destination=${destination}`);
  return join(destination, name);
}

/** Writes the package's JavaScript, declarations and libraries. */
export function writeLib(lib: string, native: string, libraries: Library[]): void {
  emptyFolder(lib);
  const rows = libraries.map((library): Row => [
    library,
    buildsOf(native, library).map(([platform, path]) => {
      cpSync(join(native, path), join(lib, "native", path));
      return [platform, `new URL("./native/${path}", import.meta.url)`];
    }),
  ]);
  writeBundles(lib, rows, "node20");
  writeDeclarations(join(lib, "types"));
  writeFileSync(join(lib, "fermata.h"), readProjectFile("ffi/fermata.h"));
  writeFileSync(join(lib, "header.js"), `#!/usr/bin/env node\n${headerProgram()}`, { mode: 0o755 });
}

function writeDeclarations(types: string): void {
  const input = ["--target", "esnext", "--module", "preserve", "--allowImportingTsExtensions"];
  // Deno checks the types. This compiler lacks its globals, and needs only the annotations.
  const emit = ["--noCheck", "--declaration", "--emitDeclarationOnly", "--outDir", types];
  sh(".", toolPath("tsc"), ...Object.values(ENTRIES), ...input, ...emit);
  for (const name of readdirSync(types, { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".d.ts")) continue;
    const text = readFileSync(join(types, name), "utf8").replace(/("\.[^"]+)\.ts"/g, '$1.js"');
    const lib = text.includes("Disposable") ? '/// <reference lib="esnext.disposable" />\n' : "";
    writeFileSync(join(types, name), lib + text);
  }
}
