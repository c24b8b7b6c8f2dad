// The JSR package.

import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { ARCHIVED_PLATFORM, packageOf } from "../../ffi/packaged.ts";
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

/** Stages the package in `folder`, for those platforms under `native` that Deno runs on. */
export function stageJsr(folder: string, native: string): void {
  emptyFolder(folder);
  copyInto(folder, ...SOURCES, "LICENSE", "README.md", "docs");
  const platforms = platformsIn(native).filter((platform) => !platform.endsWith("-musl"));
  const archived = platforms.includes(ARCHIVED_PLATFORM) ? LIBRARIES : [];
  writeBundles(join(folder, "lib"), {
    builds: platforms.map((platform) => [platform, fromNpm(platform)]),
    archives: archived.map((
      library,
    ) => [library, archive(pathIn(native, ARCHIVED_PLATFORM, library))]),
  }, "esnext");
  writeFileSync(join(folder, "header.ts"), `${HEADER_DOC}\n${headerProgram()}`);

  // The bundles run; types and documentation come from the sources.
  const exports: Record<string, string> = {};
  for (const [name, source] of Object.entries(ENTRIES)) {
    const path = exports[name === "mod" ? "." : `./${name}`] = `./lib/${name}.js`;
    const code = readFileSync(join(folder, path), "utf8");
    writeFileSync(join(folder, path), `// @ts-self-types="../${source}"\n${code}`);
    const map = join(folder, `${path}.map`);
    // Each semicolon is a line.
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
  const specifier = `npm:${packageOf(platform)}@${VERSION}`;
  return `{
    resolve: (file) => import.meta.resolve("${specifier}/" + file),
    dependency: () => import("${specifier}"),
  }`;
}

/** An `Archive` of ffi/packaged.ts, as source code. */
function archive(path: string): string {
  const library = readFileSync(path);
  // The best quality saves a tenth, which every start gains by, but is too slow for a large library.
  const params = { [constants.BROTLI_PARAM_QUALITY]: library.length < 2 ** 20 ? 11 : 9 };
  const data = brotliCompressSync(library, { params }).toString("base64");
  return `{ hash: "${contentHash(library)}", data() { return "${data}"; } }`;
}
