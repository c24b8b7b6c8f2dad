// Running the examples, and the tools that they are compared with. Each gives its output.

import assert from "node:assert/strict";
import { ROOT } from "../../scripts/shell.ts";
import { execute } from "../support/scenario.ts";

async function outputOf(command, args, options) {
  const { code, stdout, stderr } = await execute(command, args, options);
  assert.equal(code, 0, `${args.join(" ")}:\n${stdout}${stderr}`);
  return stdout;
}

export function example(file, args = [], input) {
  return outputOf(Deno.execPath(), ["run", "-A", `${ROOT}/examples/${file}`, ...args], { input });
}

export function shell(cwd, command, ...args) {
  return outputOf("sh", ["-c", command, "sh", ...args], { cwd, env: { LC_ALL: "C.UTF-8" } });
}

export function temporaryFolder() {
  const path = Deno.makeTempDirSync();
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
