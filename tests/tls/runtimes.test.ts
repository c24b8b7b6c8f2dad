// @ts-nocheck: tests are untyped
// What must be the same on Deno, Node and Bun: transports, errors, and how a process ends.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Duplex } from "node:stream";
import { connectTls, listenTls, serve, TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep } from "../support/resources.ts";
import { passScenario, runScenario, RUNTIME } from "../support/scenario.ts";
import { CLIENT, echoServer, LOOPBACK, readAll, readText, SERVER, site } from "./support.ts";

const scenarios = new URL("./scenarios/endings.ts", import.meta.url);

function duplexPair() {
  const ends = [1, 0].map((other) =>
    new Duplex({
      read() {},
      write: (bytes, _encoding, done) => (ends[other].push(bytes), done()),
      final: (done) => (ends[other].push(null), done()),
    })
  );
  return ends;
}

test("accept and connect take any Duplex", async () => {
  const [left, right] = duplexPair();
  using server = new TlsContext({ ...SERVER, key: site.signer }).accept(left);
  using client = new TlsContext(CLIENT).connect(right, { serverName: "localhost" });
  const data = randomBytes(1_000_000);
  await Promise.all([server.handshake(), client.write(data).then(() => client.closeWrite())]);
  assert.ok(data.equals(await readAll(server)));
  assert.equal(await readText(client), null);
});

test("a Duplex that fails cuts its connection, and one of text is refused", async () => {
  using context = new TlsContext(SERVER);
  const [stream, text] = duplexPair();
  const cause = new Error("the tunnel fell in");
  const handshake = context.accept(stream).handshake();
  stream.destroy(cause);
  await assert.rejects(handshake, { code: "CONNECTION_CUT", cause });
  assert.throws(() => context.accept(text.setEncoding("utf8")), /stream of bytes/);
});

test("a failure to listen or connect has the system's code", async () => {
  const listener = echoServer();
  const { addr } = listener;
  assert.throws(() => listenTls({ ...addr, ...SERVER }), { code: "EADDRINUSE" });
  listener.close();
  await eventually(() => assert.rejects(connectTls(addr), { code: "ECONNREFUSED" }));
});

test("a bad address gets the same kind of error", async () => {
  for (
    const [bad, type] of [[{ port: 70_000 }, RangeError], [{ port: 1.5 }, RangeError], [{
      hostname: 1,
    }, TypeError]]
  ) {
    assert.throws(() => listenTls({ ...LOOPBACK, ...SERVER, ...bad }), type);
    await assert.rejects(connectTls({ port: 1, ...bad }), type);
  }
  await assert.rejects(connectTls({}), /port/);
});

test("serve points to createServer", { skip: RUNTIME === "deno" && "Deno has serve" }, () => {
  const error = { code: "UNSUPPORTED_PLATFORM", message: /createServer/ };
  assert.throws(() => serve({ ...LOOPBACK, ...SERVER }, () => new Response()), error);
});

test("a Worker may end with handshakes paused and connections open", () =>
  passScenario(scenarios, "workers"));

test("process.exit() in the middle of handshakes neither crashes nor hangs", async () => {
  const { code, signal, stderr } = await runScenario(scenarios, "exit");
  assert.deepEqual([code, signal, stderr], [7, null, ""]);
});

test("a process with nothing to wait for exits", () => passScenario(scenarios, "idle"));

test("a process stays until what it wrote and closed has been taken", async () => {
  using listener = listenTls({ ...LOOPBACK, ...SERVER });
  const env = { PORT: String(listener.addr.port), CA: site.ca };
  const child = passScenario(scenarios, "writeAndLeave", { env });
  using connection = await listener.accept();
  const buffer = new Uint8Array(1 << 16);
  let received = 0;
  // Each reply would reset a socket that had been closed.
  for (let count; (count = await connection.read(buffer)) !== null; received += count) {
    await connection.write(Uint8Array.of(1));
    await sleep(10);
  }
  connection.close();
  await child;
  assert.equal(received, 6e6);
});
