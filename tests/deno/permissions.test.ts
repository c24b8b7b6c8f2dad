import assert from "node:assert/strict";
import { test } from "node:test";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { execute } from "../support/scenario.ts";

const library = compileLibrary("tests/fixtures/bodies.c");
const program = `
  import { isCapable, loadJobs, run } from "${new URL("../../mod.ts", import.meta.url)}";
  console.log(isCapable());
  console.log(await run(loadJobs("${library}", ["args_are_null"]).args_are_null));`;

const script = `${ROOT}/build/permissions.js`;
Deno.writeTextFileSync(script, program);

// Through `env`, because `node:child_process` grants a child Deno every permission.
const runWith = (...flags) => execute("env", [Deno.execPath(), "run", ...flags, script]);

test("--allow-ffi is all that a checkout needs", async () => {
  assert.equal((await runWith("--allow-ffi")).stdout, "true\n1\n");
});

test("without --allow-ffi, the error says to add it", async () => {
  const { code, stdout, stderr } = await runWith();
  assert.deepEqual([code, stdout], [1, "false\n"]);
  assert.match(stderr, /FermataError: .*--allow-ffi/);
});

test("loadJobs respects the paths that --allow-ffi lists", async () => {
  const { stdout, stderr } = await runWith(`--allow-ffi=${ROOT}/rust`);
  assert.equal(stdout, "true\n");
  assert.match(stderr, /Cannot load .*bodies.*--allow-ffi/);
});
