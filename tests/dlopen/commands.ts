// @ts-nocheck: tests are untyped
// Running the examples, and the tools that they are compared with. Each gives its output.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { ROOT } from "../../scripts/shell.ts";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { execute, RUNTIME } from "../support/scenario.ts";

function outputOf({ code, stdout, stderr }) {
  assert.equal(code, 0, `${stdout}${stderr}`);
  return stdout;
}

/** Runs an example on this runtime, and gives its exit code too. */
export function runExample(file, args = [], input) {
  const flags = { deno: ["run", "-A"], node: NODE_FLAGS, bun: [] }[RUNTIME];
  return execute(process.execPath, [...flags, `examples/${file}`, ...args], { input, cwd: ROOT });
}

export async function example(file, args, input) {
  return outputOf(await runExample(file, args, input));
}

export async function shell(cwd, command, ...args) {
  const options = { cwd, env: { LC_ALL: "C.UTF-8" } };
  return outputOf(await execute("sh", ["-c", command, "sh", ...args], options));
}

export function temporaryFolder() {
  const path = mkdtempSync(join(tmpdir(), "fermata-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
}
