// @ts-nocheck: tests are untyped
// Finds the examples of the manual and of the doc comments.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/shell.ts";

function filesIn(folder) {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    return entry.isDirectory() ? filesIn(path) : [path];
  });
}

function examplesIn(file) {
  const text = readFileSync(join(ROOT, file), "utf8");
  const plain = file.endsWith(".ts") ? text.replace(/^ *\* ?/gm, "") : text;
  return [...plain.matchAll(/^ *```ts( ignore)?\n([^]*?)^ *```$/gm)].map((match) => {
    const { 1: mark, 2: source, index } = match;
    const exported = plain.slice(index).match(/^\/\n(?:export (?:class|function) (\w+))?/m)?.[1];
    const line = plain.slice(0, index).split("\n").length;
    return { file, line, source, exported, needsSetUp: mark !== undefined };
  });
}

const ALL = ["README.md", "mod.ts", ...["docs", "src", "ffi"].flatMap(filesIn)]
  .filter((file) => /\.(md|ts)$/.test(file)).sort().flatMap(examplesIn);

/** Every example that runs as it is: its `file`, `line` and `source`, and what it documents. */
export const EXAMPLES = ALL.filter(({ needsSetUp }) => !needsSetUp);

/** Those marked `ignore`, which need files, packages or a server. tests/manual runs them. */
export const PROGRAMS_WITH_SET_UP = ALL.filter(({ needsSetUp }) => needsSetUp);
