// The JavaScript that both packages run: a file for each entry, and a few that they share.
// As fifty modules it would take a third of the time allowed for start-up just to load.

import { appendFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { sh } from "../shell.ts";
import { toolPath } from "../tools/mod.ts";
import { copyInto, emptyFolder, SOURCES } from "./files.ts";
import type { Library } from "./libraries.ts";

/** The source of each bundle. */
export const ENTRIES = { mod: "mod.ts", dlopen: "src/dlopen/mod.ts", tls: "src/tls/mod.ts" };

/** The module that brings each library in, so that an entry carries only what it can use. */
const IMPORTERS = {
  fermata: "ffi/locate.ts",
  fermata_dlopen: ENTRIES.dlopen,
  fermata_tls: ENTRIES.tls,
};

/** A row of ffi/packaged.ts. Each platform comes with its value, as source code. */
export type Row = [library: Library, builds: [platform: string, code: string][]];

/** Writes `mod.js`, `dlopen.js`, `tls.js` and what they import into `folder`. */
export function writeBundles(folder: string, rows: Row[], target: "node20" | "esnext"): void {
  const sources = join(folder, "sources");
  emptyFolder(sources);
  copyInto(sources, ...SOURCES);
  for (const row of rows) register(sources, row);
  for (const name of ["tls"] as const) {
    const guard = `import { requireDeno } from "../../ffi/runtime.ts";\nrequireDeno("${name}");\n`;
    appendFileSync(join(sources, ENTRIES[name]), guard);
  }
  const entries = Object.entries(ENTRIES).map(([name, path]) => `${name}=${path}`);
  const format = ["--format=esm", "--platform=node", `--target=${target}`, "--keep-names"];
  const layout = ["--bundle", "--splitting", `--outdir=${folder}`];
  sh(sources, toolPath("esbuild"), ...entries, ...format, ...layout, "--log-level=warning");
  rmSync(sources, { recursive: true });
}

function register(sources: string, [library, builds]: Row): void {
  const module = `ffi/packaged_${library}.js`;
  const values = builds.map(([platform, code]) => `"${platform}": ${code}`).join();
  const code = `import { packaged } from "./packaged.ts"; packaged.set("${library}", {${values}});`;
  writeFileSync(join(sources, module), code);
  const importer = IMPORTERS[library];
  appendFileSync(join(sources, importer), `import "./${relative(dirname(importer), module)}";\n`);
}
