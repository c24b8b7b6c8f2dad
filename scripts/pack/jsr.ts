// The JSR package.

import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { contentHash } from "../../ffi/unpack/hash.ts";
import { ENTRIES, type Row, writeBundles } from "./bundle.ts";
import {
  copyInto,
  emptyFolder,
  headerProgram,
  readProjectFile,
  SOURCES,
  writeJson,
} from "./files.ts";
import { buildsOf } from "./libraries.ts";

/** JSR's limit for a package's files together. */
export const SIZE_LIMIT = 20 * 1024 * 1024;

const HEADER_DOC = `/**
 * Prints the C header for job libraries: \`deno run jsr:@fermata/async/header > fermata.h\`.
 *
 * @module
 */
`;

/** Stages the package in `folder`, with the libraries of each platform under `native`. */
export function stageJsr(folder: string, native: string): void {
  emptyFolder(folder);
  copyInto(folder, ...SOURCES, "LICENSE", "README.md", "docs");
  const rows = (["fermata", "fermata_dlopen", "fermata_tls"] as const).map((library): Row => [
    library,
    buildsOf(native, library).map(([platform, path]) => [platform, archive(join(native, path))]),
  ]);
  writeBundles(join(folder, "lib"), rows, "esnext");
  writeFileSync(join(folder, "header.ts"), `${HEADER_DOC}\n${headerProgram()}`);

  // The bundles run; types and documentation come from the sources.
  const exports: Record<string, string> = {};
  for (const [name, source] of Object.entries(ENTRIES)) {
    const path = exports[name === "mod" ? "." : `./${name}`] = `./lib/${name}.js`;
    const code = readFileSync(join(folder, path), "utf8");
    writeFileSync(join(folder, path), `// @ts-self-types="../${source}"\n${code}`);
  }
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

/** An `Archive` of ffi/packaged.ts, as source code. */
function archive(path: string): string {
  const library = readFileSync(path);
  // The best quality saves a tenth, which every start gains by, but is too slow for a large library.
  const params = { [constants.BROTLI_PARAM_QUALITY]: library.length < 2 ** 20 ? 11 : 9 };
  const data = brotliCompressSync(library, { params }).toString("base64");
  return `{ hash: "${contentHash(library)}", data() { return "${data}"; } }`;
}
