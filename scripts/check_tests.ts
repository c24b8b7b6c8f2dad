// Fails if a test would have no time limit, or if a plain `deno test` would refuse to start.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { deno, ROOT } from "./shell.ts";
import { testFiles } from "./suites.ts";

const RULES: [(source: string) => boolean, string][] = [
  [
    (source) => !/^import .*\b(test|it)\b.* from "node:test"|^ *Deno\.test\(/m.test(source),
    "must take `test` from tests/support/harness.ts",
  ],
  [
    (source) => source.startsWith("// @ts-nocheck"),
    "must start with `// @ts-nocheck: tests are untyped`",
  ],
];

const faults = testFiles(ROOT).flatMap((file) => {
  const source = readFileSync(join(ROOT, file), "utf8");
  return RULES.filter(([holds]) => !holds(source)).map(([, rule]) => `${file} ${rule}`);
});
for (const fault of faults) console.error(fault);
if (faults.length > 0) Deno.exit(1);
// An untyped module that a test imports needs that line too.
deno("test", "--allow-all", "--no-run", "--quiet");
