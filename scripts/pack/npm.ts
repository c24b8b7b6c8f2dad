// The npm packages. The registry gets one with the JavaScript, one with each platform's libraries,
// and one that selects a platform for the JSR package. A tarball that is installed by its path, and
// an install from git, have no dependencies and contain the libraries.
//
// Each entry has four forms, and `exports` in package.json selects one:
// - mod.js: for Deno, bundlers, and a Node that can `require` an ES module (20.19, 22.12 and later).
// - mod.bun.js: for Bun. It names the libraries, so that `bun build` includes them.
// - mod.cjs: for `require` in Jest and in an older Node.
// - mod.mjs: for `import` in those. It re-exports mod.cjs, so both share one state.

import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { packageOf, SELECTOR } from "../../ffi/packaged.ts";
import { libraryFile } from "../../ffi/runtime.ts";
import { output, sh } from "../shell.ts";
import { toolPath } from "../tools/mod.ts";
import { BUN_REQUIRE, ENTRIES, writeBundles } from "./bundle.ts";
import { writeCommonJs } from "./commonjs.ts";
import { copyInto, emptyFolder, headerProgram, readProjectFile, writeJson } from "./files.ts";
import { copyLibraries, LIBRARIES, type Library, platformsIn } from "./libraries.ts";

const { scripts: _, ...MANIFEST } = JSON.parse(readProjectFile("package.json"));

/** Globals of Deno's that a Node project may have no types for, and what declares each. */
const GLOBALS = [
  [/Disposable/, '/// <reference lib="esnext.disposable" />'],
  [
    /(?<!`)\bCryptoKey\b/,
    "type CryptoKey = typeof globalThis extends { CryptoKey: { prototype: infer Key } } ? Key : " +
    'import("node:crypto").webcrypto.CryptoKey;',
  ],
] as const;

/** Stages a package in `folder` that has the libraries of each platform under `native`. */
export function stageStandalone(folder: string, native: string): void {
  stage(folder, MANIFEST, "README.md");
  writeStandaloneLib(join(folder, "lib"), native);
}

/** Writes the lib/ folder of the standalone package. */
export function writeStandaloneLib(lib: string, native: string): void {
  const folderOf = (platform: string) => `./native/${platform}`;
  writeLib(
    lib,
    platformsIn(native),
    folderOf,
    (folder) => `new URL("${folder}/" + file, base).href`,
  );
  for (const platform of platformsIn(native)) {
    copyLibraries(native, platform, join(lib, "native", platform));
  }
}

/** Stages the registry's main package, which depends on one for each of these platforms. */
export function stageMain(folder: string, platforms: string[]): void {
  stage(folder, { ...MANIFEST, optionalDependencies: packagesOf(platforms) }, "README.md");
  writeLib(
    join(folder, "lib"),
    platforms,
    packageOf,
    // Node 20.5 and CommonJS lack `import.meta.resolve`, so they look in a sibling folder.
    (name) =>
      `import.meta.resolve?.("${name}/" + file) ?? new URL("../../../${name}/" + file, base).href`,
  );
}

/** Stages the registry's package for one of the platforms under `native`. */
export function stagePlatform(folder: string, native: string, platform: string): void {
  const [os, cpu, libc] = platform.split("-");
  stage(folder, {
    name: packageOf(platform),
    version: MANIFEST.version,
    description: `The native libraries of ${MANIFEST.name} for ${platform}`,
    license: MANIFEST.license,
    os: [os],
    cpu: [cpu],
    libc: libc && [libc === "gnu" ? "glibc" : libc],
    // Yarn would keep the libraries in a zip file.
    preferUnplugged: true,
  });
  copyLibraries(native, platform, folder);
}

/** Stages the package through which the JSR package depends on those of these platforms. */
export function stageSelector(folder: string, platforms: string[]): void {
  stage(folder, {
    name: SELECTOR,
    version: MANIFEST.version,
    description: `Installs this platform's native libraries for jsr:${MANIFEST.name}`,
    license: MANIFEST.license,
    optionalDependencies: packagesOf(platforms),
  });
  // The JSR package declares its dependency with an import, which must resolve to a module.
  writeFileSync(join(folder, "index.js"), "");
}

function packagesOf(platforms: string[]): Record<string, string> {
  return Object.fromEntries(platforms.map((platform) => [packageOf(platform), MANIFEST.version]));
}

/** Makes the tarball of a staged package, and gives its path. */
export function makeTarball(folder: string, destination: string): string {
  const name = output(folder, "npm", "pack", "--silent", `--pack-destination=${destination}`);
  return join(destination, name);
}

function stage(folder: string, manifest: object, ...files: string[]): void {
  emptyFolder(folder);
  copyInto(folder, "LICENSE", ...files);
  // npm accepts provenance only from the repository that the package names.
  const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: name } = process.env;
  const repository = name && { type: "git", url: `git+${server}/${name}.git` };
  writeJson(join(folder, "package.json"), { ...manifest, repository });
}

/** `folderOf` gives the specifier of a platform's libraries, and `urlIn` the code that finds one. */
function writeLib(
  lib: string,
  platforms: string[],
  folderOf: (platform: string) => string,
  urlIn: (folder: string) => string,
): void {
  emptyFolder(lib);
  const builds = platforms.map((platform): [string, string] => [
    platform,
    `{ resolve: (file, base) => ${urlIn(folderOf(platform))} }`,
  ]);
  writeBundles(lib, { builds });
  writeCommonJs(lib, readdirSync(lib).filter((name) => name.endsWith(".js") && name !== "bind.js"));
  const embedded = LIBRARIES.map((library): [Library, string] => [
    library,
    `(platform) => { ${platforms.map((it) => embed(library, it, folderOf(it))).join("\n")} }`,
  ]);
  writeBundles(lib, { builds, embedded });
  writeDeclarations(join(lib, "types"));
  writeFileSync(join(lib, "fermata.h"), readProjectFile("ffi/fermata.h"));
  writeProgram(join(lib, "header.js"), headerProgram());
  writeProgram(join(lib, "bind.js"), readFileSync(join(lib, "bind.js"), "utf8"));
}

/**
 * Code that makes `bun build` include a library. It drops the branches for other systems and CPUs,
 * and inside `try` it accepts a file that is not installed.
 */
function embed(library: Library, platform: string, folder: string): string {
  const [os, cpu] = platform.split("-");
  return `if (process.platform === "${os}" && process.arch === "${cpu}" && platform === "${platform}") {
    try { return ${BUN_REQUIRE}("${folder}/${libraryFile(library, os)}"); } catch {}
  }`;
}

function writeProgram(path: string, code: string): void {
  writeFileSync(path, `#!/usr/bin/env node\n${code}`);
  chmodSync(path, 0o755);
}

function writeDeclarations(types: string): void {
  const input = ["--target", "esnext", "--module", "preserve", "--allowImportingTsExtensions"];
  // Deno checks the types. This compiler lacks its globals, and needs only the annotations.
  const emit = ["--noCheck", "--declaration", "--emitDeclarationOnly", "--outDir", types];
  sh(".", toolPath("tsc"), ...Object.values(ENTRIES), ...input, ...emit);
  for (const name of readdirSync(types, { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".d.ts")) continue;
    const text = readFileSync(join(types, name), "utf8").replace(/("\.[^"]+)\.ts"/g, '$1.js"');
    const missing = GLOBALS.filter(([use]) => use.test(text)).map(([, line]) => line);
    writeFileSync(join(types, name), [...missing, text].join("\n"));
  }
}
