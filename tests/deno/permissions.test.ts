// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";

const library = compileLibrary("tests/fixtures/bodies.c");
const program = `
  import { isCapable, loadJobs, run } from "${new URL("../../mod.ts", import.meta.url)}";
  console.log(isCapable());
  console.log(await run(loadJobs(${JSON.stringify(library)}, ["args_are_null"]).args_are_null));`;

const script = `${ROOT}/build/permissions.js`;
Deno.writeTextFileSync(script, program);

// Not `node:child_process`, which grants a child Deno every permission.
function runWith(...flags) {
  const options = { args: ["run", ...flags, script], env: { NO_COLOR: "1" } };
  const { code, stdout, stderr } = new Deno.Command(Deno.execPath(), options).outputSync();
  return {
    code,
    stdout: new TextDecoder().decode(stdout),
    stderr: new TextDecoder().decode(stderr),
  };
}

test("--allow-ffi is all that a checkout needs", () => {
  assert.equal(runWith("--allow-ffi").stdout, "true\n1\n");
});

test("without --allow-ffi, the error says to add it", () => {
  const { code, stdout, stderr } = runWith();
  assert.deepEqual([code, stdout], [1, "false\n"]);
  assert.match(stderr, /FermataError: .*--allow-ffi/);
});

test("loadJobs respects the paths that --allow-ffi lists", () => {
  const { stdout, stderr } = runWith(`--allow-ffi=${ROOT}/rust`);
  assert.equal(stdout, "true\n");
  assert.match(stderr, /Cannot load .*bodies.*--allow-ffi/);
});
