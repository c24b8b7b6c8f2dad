// Lints the GitHub workflows with actionlint.

import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { ROOT } from "./shell.ts";

type Linter = (source: string, path: string) => { line: number; kind: string; message: string }[];

/** Runners that are newer than the build of actionlint on npm. */
const NEWER_RUNNERS = /^label "(ubuntu-24\.04(-arm)?|macos-15(-intel)?)" is unknown/;
/** GitHub accepts a mapping from an expression as a job's `container`. */
const CONTAINER = /^object, array, and null values .* type \{image: string; options: string\}/;

const { createLinter } = createRequire(join(ROOT, "scripts/tools/"))("actionlint");
for (const name of readdirSync(join(ROOT, ".github/workflows"))) {
  const path = `.github/workflows/${name}`;
  const lint: Linter = await createLinter();
  for (const { line, kind, message } of lint(readFileSync(join(ROOT, path), "utf8"), path)) {
    if (NEWER_RUNNERS.test(message) || CONTAINER.test(message)) continue;
    console.error(`${path}:${line}: ${message} [${kind}]`);
    Deno.exitCode = 1;
  }
}
