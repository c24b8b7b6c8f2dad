// @ts-nocheck: tests are untyped
// Express, Fastify and ws, as they come from npm.

import assert from "node:assert/strict";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { createServer } from "../../src/tls/mod.ts";
import { execute, passScenario } from "../support/scenario.ts";
import { fetchText, H2, JSON_BODY, listening, SERVER, site, test, tool } from "./support.ts";

test("Express knows that it is secure, parses bodies and sends files", async () => {
  // Deno loads Express only from a node_modules that it knows of.
  const flags = ["--allow-all", "--no-config", "--node-modules-dir=manual"];
  const cwd = new URL("../../scripts/tools/", import.meta.url);
  await passScenario(new URL("./scenarios/express.ts", import.meta.url), "", { flags, cwd });
});

test("Fastify listens, serves both versions of HTTP, and closes", async () => {
  const serverFactory = (handler) => createServer({ ...SERVER, ...H2 }, handler);
  const app = tool("fastify")({ serverFactory });
  app.post("/", ({ body, protocol, ip, raw }) => [2 * body.n, protocol, ip, raw.httpVersion]);
  await app.listen({ host: "127.0.0.1", port: 0 });
  for (const [flag, version] of [["--http1.1", "1.1"], ["--http2", "2.0"]]) {
    const answer = await fetchText(app.server.address(), [flag, ...JSON_BODY]);
    assert.deepEqual(JSON.parse(answer), [42, "https", "127.0.0.1", version]);
  }
  await app.close();
  assert.equal(app.server.listening, false);
});

test("ws echoes text and large messages, answers pings and closes cleanly", async () => {
  const { WebSocketServer } = tool("ws");
  using server = await listening(createServer(SERVER));
  const sockets = new WebSocketServer({ server, perMessageDeflate: true });
  const closed = new Promise((resolve) => {
    sockets.on("connection", (socket, request) => {
      socket.send(`hello, ${request.socket.remoteAddress}`);
      socket.on("message", (data, binary) => socket.send(data, { binary })).on("close", resolve);
    });
  });
  const client = new URL("./scenarios/ws_client.mjs", import.meta.url);
  const args = [fileURLToPath(client), `wss://127.0.0.1:${server.port}`, site.ca];
  const { stdout, stderr } = await execute("node", args);
  assert.equal(stdout, "hello, 127.0.0.1\né\n4194304 bytes, the same\npong\n4000\n", stderr);
  assert.equal(await closed, 4000);
  sockets.close();
  await once(server.close(), "close");
});
