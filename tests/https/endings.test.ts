// @ts-nocheck: tests are untyped
// However a program ends with a server running, it neither crashes nor hangs.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { eventually } from "../support/resources.ts";
import { passScenario, runScenario, RUNTIME } from "../support/scenario.ts";
import { restartBy } from "../support/watch.ts";
import { connect, fetchText, save, SERVER, test } from "./support.ts";

const file = new URL("./scenarios/endings.ts", import.meta.url);

test("a process exits by itself once its server is closed, or unreferenced", async () => {
  assert.equal(await passScenario(file, "closes"), "closed\n");
  assert.equal(await passScenario(file, "isUnreferenced"), "hello\n");
});

test("process.exit() ends a busy server, from a handler too", async () => {
  for (const name of ["exits", "exitsInHandler"]) {
    const { code, signal, stderr } = await runScenario(file, name);
    assert.deepEqual({ code, signal }, { code: 7, signal: null }, stderr);
  }
});

test("a handler's throw is an uncaught exception, as with node:https", async () => {
  const { stdout } = await runScenario(file, "throwsInHandler");
  assert.equal(stdout, "uncaughtException from the handler\n");
});

test("a Worker with a busy server is terminated, and the process serves on", async () => {
  assert.equal(await passScenario(file, "terminatesWorker"), "hello\n");
});

test("a Worker with a busy server exits, and the process serves on", async () => {
  assert.equal(await passScenario(file, "workerExits"), "hello\n");
});

test("--watch restarts a server that has connections", async () => {
  const entry = new URL("../../src/tls/mod.ts", import.meta.url);
  const program = (answer) =>
    save(
      "watched.mjs",
      `import { createServer } from "${entry}";
      const server = createServer(${JSON.stringify(SERVER)}, (_, out) => out.end("${answer}"));
      server.listen(0, "127.0.0.1", () => console.log("${answer} on " + server.address().port));`,
    );
  const flags = { deno: ["run", "--allow-all"], node: NODE_FLAGS, bun: [] }[RUNTIME];
  const child = spawn(process.execPath, [...flags, "--watch", program("first")]);
  const closed = once(child, "close");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => output += text);
  const serverOf = (answer) => {
    const [, port] = [...output.matchAll(RegExp(`${answer} on (\\d+)`, "g"))].at(-1) ?? [];
    return { port: Number(port ?? assert.fail(output)) };
  };
  try {
    await eventually(() => serverOf("first"));
    assert.equal(await fetchText(serverOf("first")), "first");
    const open = await connect(serverOf("first"));
    await restartBy(() => program("second"), () => output.includes("second on"));
    await open.ended;
    // One save may be seen as two.
    await eventually(async () => await fetchText(serverOf("second")) === "second");
    assert.doesNotMatch(output, /panic|Segmentation|Failed running/);
  } finally {
    child.kill();
    await closed;
  }
});
