// @ts-nocheck: tests are untyped
// The limits of `listenTls`. Those of `serve` are in serve/limits.test.ts.

import assert from "node:assert/strict";
import { connectTls, listenTls } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { eventually, HAS_PROC, sleep } from "../support/resources.ts";
import { captureLog, CLIENT, echoServer, encode, LOOPBACK, readText, SERVER } from "./support.ts";
import { connectTcp, keepAliveOf, untilClosed } from "./tcp.ts";

const idleTimeout = 600;

async function accepted(listener) {
  const connecting = connectTls({ ...listener.addr, ...CLIENT });
  const server = await listener.accept();
  const [client] = await Promise.all([connecting, server.handshake()]);
  return { server, client, [Symbol.dispose]: () => (server.close(), client.close()) };
}

async function echoes(connection) {
  await connection.write(encode("ping"));
  assert.equal(await readText(connection), "ping");
}

test("a peer that sends nothing, or takes nothing, is cut", async () => {
  using listener = listenTls({ ...LOOPBACK, ...SERVER, idleTimeout });
  using silent = await accepted(listener);
  using deaf = await accepted(listener);
  const mute = await connectTcp(listener.addr);
  using unshaken = await listener.accept();
  const waits = [
    readText(silent.server),
    deaf.server.write(new Uint8Array(64 << 20)),
    unshaken.handshake(),
  ];
  await Promise.all(waits.map((it) => assert.rejects(it, { code: "IDLE_TIMEOUT" })));
  assert.deepEqual([await readText(silent.client), await untilClosed(mute)], [null, []]);
});

test("a server that is slow to answer is not idle, nor is a peer that trickles", async () => {
  using listener = listenTls({ ...LOOPBACK, ...SERVER, idleTimeout });
  using slow = await accepted(listener);
  using trickling = await accepted(listener);
  for (let round = 0; round < 30; round++) {
    const reading = readText(trickling.server);
    await sleep(idleTimeout / 12);
    await trickling.client.write(encode("x"));
    assert.equal(await reading, "x");
  }
  await slow.server.write(encode("at last"));
  assert.equal(await readText(slow.client), "at last");
});

test("at the cap new clients are turned away, and the open ones go on working", async () => {
  using log = captureLog();
  using listener = echoServer({ maxConnections: 2 });
  const connect = () => connectTls({ ...listener.addr, ...CLIENT });
  using first = await connect();
  using second = await connect();
  for (let i = 0; i < 5; i++) await assert.rejects(connect(), { code: "CONNECTION_CUT" });
  await Promise.all([echoes(first), echoes(second)]);
  assert.match(log.lines.join("\n"), /^.*maxConnections \(2\) is reached$/);
  first.close();
  await eventually(async () => {
    using third = await connect();
    await echoes(third);
  });
});

test("accepted sockets have TCP keep-alive", HAS_PROC, async () => {
  using listener = listenTls({ ...LOOPBACK, ...SERVER });
  using ends = await accepted(listener);
  await eventually(() => keepAliveOf(listener.addr, ends.client.localAddr) > 0);
});

test("a bad limit is named", () => {
  for (const bad of [{ idleTimeout: 0 }, { idleTimeout: "60" }, { maxConnections: 1.5 }]) {
    assert.throws(() => listenTls({ ...LOOPBACK, ...SERVER, ...bad }), RegExp(Object.keys(bad)));
  }
});
