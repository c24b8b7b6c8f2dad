// @ts-nocheck: tests are untyped
// A program's code ends and starts again: at each change under `--watch`, and at each test file.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { eventually } from "../support/resources.ts";
import { execute, RUNTIME } from "../support/scenario.ts";
import { restartBy } from "../support/watch.ts";
import { temporaryFolder } from "./commands.ts";
import { libraryPath } from "./support.ts";

const DENO_TEST = { skip: RUNTIME !== "deno" && "it runs deno test" };
const urlOf = (path) => JSON.stringify(new URL(path, import.meta.url));

const PRELUDE = `
  import { AsyncCallback, dlopen } from ${urlOf("../../src/dlopen/mod.ts")};
  const STEP = { parameters: ["i32"], result: "i32" };
  const APPLY = { parameters: ["function", "i32"], result: "i32" };
  const open = () => dlopen(${JSON.stringify(libraryPath)}, {
    apply: { ...APPLY, suspending: true },
    run_thread: { ...APPLY, nonblocking: true },
    store: { parameters: ["function"], result: "void" },
    has_stored: { parameters: [], result: "i32" },
    fire_stored: STEP,
  });`;

/** Prints what the last run's callback gives, and leaves its own with calls that wait in it. */
const LEAVES_A_CALLBACK = `
  const c = open().symbols;
  const stale = c.has_stored() ? c.fire_stored(1) : "none";
  let waiting = 0;
  await new Promise((resolve) => {
    const wait = () => new Promise(() => ++waiting === 2 && resolve());
    const { pointer } = new AsyncCallback(STEP, wait, { onError: -1 });
    c.store(pointer);
    c.apply(pointer, 1);
    c.run_thread(pointer, 1);
  });
  console.log("stale " + stale + ".");`;

const stalesOf = (output) => output.match(/(?<=stale )\S+(?=\.)/g) ?? [];

function write(folder, name, program) {
  writeFileSync(join(folder.path, name), PRELUDE + program);
  return join(folder.path, name);
}

async function passTests(options, bodies) {
  using folder = temporaryFolder();
  const files = bodies.map((body, index) =>
    write(folder, `${index}.js`, `Deno.test("a use", ${options}, async () => { ${body} });`)
  );
  const args = ["test", "--allow-all", "--no-check", "--no-config", ...files];
  const { code, stdout, stderr } = await execute(process.execPath, args);
  assert.equal(code, 0, stdout + stderr);
  assert.match(stdout, RegExp(`${bodies.length} passed`));
  return stdout;
}

test("--watch restarts a program that has calls under way", async () => {
  using folder = temporaryFolder();
  const app = write(folder, "app.mjs", LEAVES_A_CALLBACK);
  const flags = { deno: ["run", "--allow-all", "--no-config"], node: NODE_FLAGS, bun: [] }[RUNTIME];
  const child = spawn(process.execPath, [...flags, "--watch", app], { timeout: 120_000 });
  let output = "";
  child.stdout.on("data", (text) => output += text);
  try {
    await eventually(() => stalesOf(output).length > 0);
    for (const runs of [2, 3]) {
      await restartBy(() => appendFileSync(app, "\n"), () => stalesOf(output).length >= runs);
    }
  } finally {
    child.kill();
    await once(child, "close");
  }
  // Only Deno stays in one process, where C still has the old callback.
  const stale = RUNTIME === "deno" ? "-2" : "none";
  assert.deepEqual(stalesOf(output).slice(0, 3), ["none", stale, stale]);
});

test("a callback gives onError once its test file has ended", DENO_TEST, async () => {
  const lax = "{ sanitizeOps: false, sanitizeResources: false }";
  const output = await passTests(lax, Array(3).fill(LEAVES_A_CALLBACK));
  assert.deepEqual(stalesOf(output), ["none", "-2", "-2"]);
});

test("Deno's sanitizers report nothing of this entry's, from the first use on", DENO_TEST, () => {
  const use = (call) => `
    const library = open();
    const next = new AsyncCallback(STEP, async (n) => n + 1);
    await library.symbols.${call};
    next.close();
    library.close();`;
  const cooperative = `
    const symbols = { abs: { ...STEP, suspending: true } };
    const libc = dlopen("${LIBC}", symbols, { cooperative: true });
    await libc.symbols.abs(-1);
    libc.close();`;
  return passTests("{ sanitizeOps: true, sanitizeResources: true }", [
    use("has_stored()"),
    use("apply(next.pointer, 1)"),
    use("run_thread(next.pointer, 1000)"),
    "AsyncCallback.threadSafe(STEP, (n) => n).close();",
    cooperative,
  ]);
});
