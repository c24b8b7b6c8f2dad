// The JSR package.

import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { contentHash } from "../../ffi/unpack/hash.ts";
import { buildsOf } from "./libraries.ts";
import {
  copyInto,
  headerProgram,
  readProjectFile,
  registerLibrary,
  stageSources,
  writeJson,
} from "./sources.ts";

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
  stageSources(folder);
  copyInto(folder, "LICENSE", "README.md", "docs");
  for (const library of ["fermata", "fermata_dlopen", "fermata_tls"] as const) {
    const builds = buildsOf(native, library);
    registerLibrary(folder, library, builds.map(([on, path]) => [on, archive(join(native, path))]));
  }
  writeFileSync(join(folder, "header.ts"), `${HEADER_DOC}\n${headerProgram()}`);
  const { name, version, license, exports } = JSON.parse(readProjectFile("deno.json"));
  writeJson(join(folder, "deno.json"), {
    name,
    version,
    license,
    exports: { ...exports, "./header": "./header.ts" },
  });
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
  // The best quality, 11, saves a tenth and takes ten times as long.
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9 };
  const data = brotliCompressSync(library, { params }).toString("base64");
  return `{ hash: "${contentHash(library)}", data() { return "${data}"; } }`;
}
