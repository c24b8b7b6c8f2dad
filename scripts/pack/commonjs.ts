// The npm package's CommonJS files, for Jest and for a Node that cannot `require` an ES module.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sh } from "../shell.ts";
import { toolPath } from "../tools/mod.ts";
import { ENTRIES } from "./bundle.ts";

const PRELUDE =
  '"use strict"; const moduleUrl = require("node:url").pathToFileURL(__filename).href;';

/**
 * Writes a `.cjs` file for each of these bundles in `lib`. Each entry also gets an `.mjs` file that
 * re-exports it, so that `import` and `require` share their state there too.
 */
export function writeCommonJs(lib: string, bundles: string[]): void {
  // esbuild splits only ES modules, so each file is converted alone.
  sh(
    lib,
    toolPath("esbuild"),
    ...bundles,
    ...["--format=cjs", "--platform=node", "--target=node20", "--log-level=warning"],
    ...["--define:import.meta.url=moduleUrl", "--define:import.meta.resolve=undefined"],
    "--define:import.meta.filename=__filename",
    ...[`--banner:js=${PRELUDE}`, "--outdir=.", "--out-extension:.js=.cjs"],
    ...["--sourcemap", "--sources-content=false"],
  );
  for (const path of bundles.map((name) => join(lib, name.replace(/js$/, "cjs")))) {
    const code = readFileSync(path, "utf8");
    writeFileSync(path, code.replace(/(require\("\.\/[\w-]+)\.js"/g, '$1.cjs"'));
  }
  for (const name of Object.keys(ENTRIES)) {
    writeFileSync(join(lib, `${name}.mjs`), `export * from "./${name}.cjs";\n`);
  }
}
