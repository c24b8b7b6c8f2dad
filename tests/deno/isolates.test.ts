// @ts-nocheck: tests are untyped
// Deno gives one thread isolate after isolate: a test file each, or a `--watch` run each.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { compileLibrary } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { eventually } from "../support/resources.ts";
import { execute } from "../support/scenario.ts";
import { restartBy } from "../support/watch.ts";

const folder = mkdtempSync(join(tmpdir(), "fermata-"));
after(() => rmSync(folder, { recursive: true }));

const pathOf = (name) => JSON.stringify(compileLibrary(`tests/fixtures/${name}.c`));

const PRELUDE = `
  import { isCapable, Job, loadJobs, pause, run, until, WaitContext, WakeFd }
    from "${new URL("../../mod.ts", import.meta.url)}";
  const load = (path, name) => loadJobs(path, [name])[name];
  const body = (name) => load(${pathOf("bodies")}, name);
  const poll = () => load(${pathOf("polling")}, "poll_fds");
  const ints = (...values) => Int32Array.from(values);`;

/** Prints what the isolates before it have left, and leaves two jobs and an fd itself. */
const LEAVES_JOBS = `
  const cleanups = await run(body("count_cleanups"));
  const wake = new WakeFd();
  new Job(body("pause_until_cancelled")).resume();
  run(poll(), { args: ints(-1, wake.fd, 1) });
  // The last run's watcher closes its own fds on another thread.
  await new Promise((resolve) => setTimeout(resolve, 500));
  const isAnonymous = ({ name }) => {
    try { return Deno.readLinkSync("/proc/self/fd/" + name).startsWith("anon_inode:"); } catch {}
  };
  const fds = Deno.build.os === "linux"
    ? [...Deno.readDirSync("/proc/self/fd")].filter(isAnonymous).length
    : (await import(String("${new URL("../support/resources.ts", import.meta.url)}"))).openFds();
  console.log("left", JSON.stringify({ cleanups, fds }));`;

function write(name, program) {
  writeFileSync(join(folder, name), PRELUDE + program);
  return join(folder, name);
}

function assertEachClearedAway(output) {
  const runs = output.match(/(?<=^left ).*/gm).map((line) => JSON.parse(line));
  assert.deepEqual(runs.map((it) => it.cleanups), [0, 1, 2, 3], output);
  // Deno opens a few of its own as it warms up.
  assert(runs[3].fds <= runs[1].fds, output);
}

async function passTests(...files) {
  const args = ["test", "--allow-all", "--no-check", "--no-config", ...files];
  const { code, stdout, stderr } = await execute(Deno.execPath(), args);
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

test("a test file's end cancels its jobs and closes its fds", async () => {
  const lax = "{ sanitizeOps: false, sanitizeResources: false }";
  const program = `Deno.test("leaves jobs", ${lax}, async () => { ${LEAVES_JOBS} });`;
  assertEachClearedAway(await passTests(...[1, 2, 3, 4].map((n) => write(`${n}.js`, program))));
});

test("a --watch restart cancels the last run's jobs and closes its fds", async () => {
  const app = write("app.js", LEAVES_JOBS);
  const args = ["run", "--allow-all", "--no-config", "--watch", "--no-clear-screen", app];
  const child = spawn(Deno.execPath(), args, { timeout: 120_000 });
  let [output, notices] = ["", ""];
  child.stdout.on("data", (text) => output += text);
  child.stderr.on("data", (text) => notices += text);
  const restarts = () => notices.split("Restarting!").length - 1;
  try {
    for (let runs = 1; runs <= 4; runs++) {
      await eventually(() => assert.equal(output.match(/^left /gm)?.length, runs));
      if (runs < 4) await restartBy(() => appendFileSync(app, "\n"), () => restarts() === runs);
    }
  } finally {
    child.kill();
    await once(child, "close");
  }
  assertEachClearedAway(output);
});

test("Deno's sanitizers report nothing of Fermata's, from the first use on", async () => {
  const uses = [
    `await run(body("offload_times"), { args: ints(3) })`,
    `await run(poll(), { args: ints(5) })`,
    `await run(function* () { for (let i = 0; i < 80; i++) yield* pause(); })`,
    `using wake = new WakeFd(), wait = new WaitContext();
     wait.callback = () => {};
     wait.setFd(1, wake.fd);
     const ready = wait.ready();
     wake.signal();
     await ready`,
    `const controller = new AbortController();
     const running = run(poll(), { args: ints(-1), signal: controller.signal });
     controller.abort();
     await running.catch(() => {})`,
  ];
  const strict = "{ sanitizeOps: true, sanitizeResources: true }";
  const files = uses.map((use, i) =>
    write(`use_${i}.js`, `Deno.test("a first use", ${strict}, async () => { ${use}; });`)
  );
  assert.match(await passTests(...files), /5 passed/);
});

test("a Deno that is too old is refused by name", async () => {
  const program = `
    Object.defineProperty(globalThis, "Deno", {
      value: { ...Deno, version: { ...Deno.version, deno: "2.4.5" } },
    });
    console.log(isCapable());
    await run(pause).catch(({ code, message }) => console.log(code, message));`;
  const { stdout } = await execute(Deno.execPath(), ["run", "-A", write("old.js", program)]);
  assert.match(stdout, /^false\nUNSUPPORTED_PLATFORM .*Deno 2\.4\.5: it needs Deno 2\.5 or later/);
});
