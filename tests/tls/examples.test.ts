// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { execute } from "../support/scenario.ts";
import { IS_WINDOWS } from "../support/windows.ts";
import { SERVE } from "./support.ts";

const example = (name) => ["run", "-A", `${import.meta.dirname}/../../examples/tls/${name}.ts`];

test("the serve example answers with a certificate of its own, and tidies up", SERVE, async () => {
  const child = spawn(process.execPath, [...example("serve"), "0"], { timeout: 60_000 });
  let output = "";
  child.stdout.on("data", (text) => output += text);
  await eventually(() => output.includes("--cacert"));
  const [, caFile, url] = output.match(/--cacert (\S+) (\S+)/);
  using client = Deno.createHttpClient({ caCerts: [readFileSync(caFile, "utf8")] });
  assert.match(await (await fetch(url, { client })).text(), /^Hello.*TLSv1.3 and h2/);
  child.kill("SIGINT");
  await once(child, "close");
  // On Windows that signal ends a child at once.
  if (!IS_WINDOWS) assert.ok(!existsSync(caFile));
});

test("the remote key example signs in a second process", SERVE, async () => {
  // With this, a fetch through a Unix socket would go to the network instead.
  const env = { NO_PROXY: "*" };
  const { code, stdout, stderr } = await execute(process.execPath, example("remote_key"), { env });
  const processes = new Set(stdout.match(/process \d+/g));
  assert.deepEqual([code, processes.size], [0, 2], stdout + stderr);
  assert.match(stdout, /never seen its key/);
});

const HSM_TOOLS = SERVE.skip ? SERVE : needs("softhsm2", "opensc", "openssl", "curl");

test("the HSM example goes from an empty token to curl", HSM_TOOLS, async () => {
  const { code, stdout, stderr } = await execute(process.execPath, example("hsm"));
  assert.equal(code, 0, stderr);
  assert.match(stdout, /Hello over TLSv1.3, signed inside the token/);
});
