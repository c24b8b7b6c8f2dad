// The JavaScript of the JSR and npm packages: a bundle for each entry, and a few shared chunks.
// Loading the source modules one by one would slow every start.

import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { output, sh } from "../shell.ts";
import { toolPath } from "../tools/mod.ts";
import { copyInto, emptyFolder, SOURCES } from "./files.ts";
import type { Library } from "./libraries.ts";

/** The source of each bundle. */
export const ENTRIES = { mod: "mod.ts", dlopen: "src/dlopen/mod.ts", tls: "src/tls/mod.ts" };

/** The source of `bind.js`, which is a program. */
export const GENERATOR = "src/bind/mod.ts";

/** The module that imports each library's archive, so that an entry loads only those it uses. */
const IMPORTERS = {
  fermata: "ffi/locate.ts",
  fermata_dlopen: ENTRIES.dlopen,
  fermata_tls: ENTRIES.tls,
};

/** The same for `bun build`. `loadJobs` can use the library of `./dlopen` too. */
const EMBEDDERS = { ...IMPORTERS, fermata_dlopen: IMPORTERS.fermata };

/** A placeholder for `require`, which esbuild would rename and so hide from Bun's bundler. */
export const BUN_REQUIRE = "requireInBun";

/** The rows of the tables in ffi/packaged.ts, each value as source code. */
export interface Tables {
  builds: [platform: string, code: string][];
  archives?: [library: Library, code: string][];
  /** With these the entries are for Bun, and are named like `mod.bun.js`. */
  embedded?: [library: Library, code: string][];
}

/** Writes `mod.js`, `dlopen.js`, `tls.js`, what they import, and `bind.js` into `folder`. */
export function writeBundles(folder: string, tables: Tables): void {
  const sources = join(folder, "sources");
  emptyFolder(sources);
  copyInto(sources, ...SOURCES);
  for (const row of tables.builds) addRow(sources, IMPORTERS.fermata, "builds", row);
  for (const row of tables.archives ?? []) addRow(sources, IMPORTERS[row[0]], "archives", row);
  for (const row of tables.embedded ?? []) addRow(sources, EMBEDDERS[row[0]], "embedded", row);
  const suffix = tables.embedded ? ".bun" : "";
  const entries = Object.entries(ENTRIES).map(([name, path]) => `${name}${suffix}=${path}`);
  const format = ["--format=esm", "--platform=node", "--target=node20", "--keep-names"];
  const layout = ["--bundle", "--splitting", "--external:npm:*", `--outdir=${folder}`];
  sh(
    sources,
    toolPath("esbuild"),
    ...entries,
    ...format,
    ...layout,
    "--sourcemap",
    "--log-level=warning",
  );
  const maps = readdirSync(folder).filter((name) => name.endsWith(".js.map"));
  for (const name of maps) tidyMap(join(folder, name));
  rmSync(sources, { recursive: true });
  if (tables.embedded) restoreRequire(folder);
  else writeGenerator(join(folder, "bind.js"), format);
}

function restoreRequire(folder: string): void {
  for (const name of readdirSync(folder).filter((name) => name.endsWith(".js"))) {
    const path = join(folder, name);
    writeFileSync(path, readFileSync(path, "utf8").replaceAll(BUN_REQUIRE, "require"));
  }
}

/** Bundled with the others, it would split `dlopen.js`, and every start would load one more file. */
function writeGenerator(path: string, format: string[]): void {
  const layout = ["--bundle", "--external:*/dlopen/mod.ts", "--log-level=warning"];
  const code = output(".", toolPath("esbuild"), GENERATOR, ...format, ...layout);
  writeFileSync(path, `${code.replace(/"[./]+\/dlopen\/mod\.ts"/g, '"./dlopen.js"')}\n`);
}

/** Points a source map at the project's own files, and removes the libraries' archives from it. */
function tidyMap(path: string): void {
  const map: { sources: string[]; sourcesContent: unknown[] } = JSON.parse(
    readFileSync(path, "utf8"),
  );
  map.sourcesContent = map.sourcesContent.map((text, index) =>
    map.sources[index].includes("/packaged_") ? null : text
  );
  map.sources = map.sources.map((source) => source.replace(/^sources\//, "../"));
  writeFileSync(path, JSON.stringify(map));
}

function addRow(sources: string, importer: string, table: string, [key, value]: string[]): void {
  const module = `ffi/packaged_${key}.js`;
  const code = `import { ${table}, besideSelector } from "./packaged.ts";
    ${table}.set("${key}", ${value});`;
  writeFileSync(join(sources, module), code);
  appendFileSync(join(sources, importer), `import "./${relative(dirname(importer), module)}";\n`);
}
