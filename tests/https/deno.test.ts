// @ts-nocheck: tests are untyped
// What only Deno has: permissions, variables that change its servers, and versions too old.

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { oldestDenoPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { execute, passScenario, RUNTIME } from "../support/scenario.ts";
import { start } from "./support.ts";

const file = new URL("./scenarios/alone.ts", import.meta.url);
const ON_DENO = { skip: RUNTIME !== "deno" };

test("it needs no permission but for the library and the port", ON_DENO, async () => {
  const flags = ["--no-prompt", "--allow-ffi", "--allow-net=127.0.0.1"];
  assert.equal(await passScenario(file, "", { flags }), "HTTP/1.1 200 OK\n");
});

test("DENO_SERVE_ADDRESS starts no server without TLS", ON_DENO, async () => {
  // To listen on this port would fail.
  using taken = await start();
  const env = { DENO_SERVE_ADDRESS: `duplicate,tcp:127.0.0.1:${taken.port}` };
  assert.equal(await passScenario(file, "", { env }), "HTTP/1.1 200 OK\n");
});

test("a Deno whose HTTP server takes no stream is told to use serve", ON_DENO, async () => {
  const args = ["run", "--allow-all", "--no-check", fileURLToPath(file)];
  const { stderr } = await execute(oldestDenoPath(), args);
  assert.match(stderr, /cannot serve a custom stream.*use serve\(\)/);
});
