// The JSR package.
//
// Deno reads all of a module's imports at each start, including dynamic ones, so a library inside
// this package slows start-up on every platform. The package therefore gets the libraries from npm,
// through a dynamic import that never runs. Deno installs that dependency without reading it, and
// does not fail if it cannot use npm.

import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { ARCHIVED_PLATFORM, SELECTOR } from "../../ffi/packaged.ts";
import { contentHash } from "../../ffi/unpack/hash.ts";
import { VERSION } from "../../ffi/version.ts";
import { ENTRIES, GENERATOR, writeBundles } from "./bundle.ts";
import {
  copyInto,
  emptyFolder,
  headerProgram,
  readProjectFile,
  SOURCES,
  writeJson,
} from "./files.ts";
import { LIBRARIES, pathIn, platformsIn } from "./libraries.ts";

/** JSR's limit for a package's files together. */
export const SIZE_LIMIT = 20 * 1024 * 1024;

const HEADER_DOC = `/**
 * Prints the C header for job libraries: \`deno run jsr:@fermata/async/header > fermata.h\`.
 *
 * @module
 */
`;

/** Stages the package in `folder`, for the platforms under `native`. */
export function stageJsr(folder: string, native: string): void {
  emptyFolder(folder);
  copyInto(folder, ...SOURCES, "LICENSE", "README.md", "docs");
  const platforms = platformsIn(native);
  const archived = platforms.includes(ARCHIVED_PLATFORM) ? LIBRARIES : [];
  writeBundles(join(folder, "lib"), {
    builds: platforms.map((platform) => [platform, fromNpm(platform)]),
    archives: archived.map((
      library,
    ) => [library, archive(pathIn(native, ARCHIVED_PLATFORM, library))]),
  });
  writeFileSync(join(folder, "header.ts"), `${HEADER_DOC}\n${headerProgram()}`);

  // The bundles run; types and documentation come from the sources.
  const exports: Record<string, string> = {};
  for (const [name, source] of Object.entries(ENTRIES)) {
    const path = exports[name === "mod" ? "." : `./${name}`] = `./lib/${name}.js`;
    const code = readFileSync(join(folder, path), "utf8");
    writeFileSync(join(folder, path), `// @ts-self-types="../${source}"\n${code}`);
    const map = join(folder, `${path}.map`);
    // A semicolon in the mappings skips the line that was just added.
    writeFileSync(map, readFileSync(map, "utf8").replace('"mappings":"', "$&;"));
  }
  const generator = join(folder, exports["./bind"] = "./lib/bind.js");
  writeFileSync(generator, `// @ts-self-types="../${GENERATOR}"\n${readFileSync(generator)}`);
  exports["./header"] = "./header.ts";
  const { name, version, license } = JSON.parse(readProjectFile("deno.json"));
  writeJson(join(folder, "deno.json"), { name, version, license, exports });
}

/** The size of a staged package. Throws if JSR would refuse it. */
export function checkSize(folder: string): number {
  const size = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((path) => statSync(join(folder, path)))
    .reduce((sum, entry) => sum + (entry.isFile() ? entry.size : 0), 0);
  if (size > SIZE_LIMIT) throw new Error(`${folder} has ${size} bytes; JSR takes ${SIZE_LIMIT}`);
  return size;
}

/** A `Build` of ffi/packaged.ts, as source code. */
function fromNpm(platform: string): string {
  const specifier = `npm:${SELECTOR}@${VERSION}`;
  // In the tarball that JSR makes for npm, no runtime resolves an `npm:` specifier, and JSR rewrites
  // only those of imports.
  const manifest = `base?.includes("/node_modules/")
    ? import.meta.resolve("${SELECTOR}/package.json")
    : import.meta.resolve("${specifier}/package.json")`;
  return `{
    resolve: (file, base) => besideSelector(${manifest}, "${platform}", file),
    dependency: () => import("${specifier}"),
  }`;
}

/** An `Archive` of ffi/packaged.ts, as source code. */
function archive(path: string): string {
  const library = readFileSync(path);
  // Quality 11 is a tenth smaller, which speeds up each start, but is too slow for a large library.
  const params = { [constants.BROTLI_PARAM_QUALITY]: library.length < 2 ** 20 ? 11 : 9 };
  const data = brotliCompressSync(library, { params }).toString("base64");
  return `{ hash: "${contentHash(library)}", data() { return "${data}"; } }`;
}
