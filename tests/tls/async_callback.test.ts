// @ts-nocheck: tests are untyped
// The manual page SSL_set_async_callback.

import assert from "node:assert/strict";
import { stats } from "../../mod.ts";
import { EngineStatus, HandshakeStatus, TlsContext } from "../../src/tls/mod.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { eventually, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { credentials, deferred, heldSigner, pair, SERVER, site } from "./support.ts";

const scenarios = new URL("./scenarios/engine.ts", import.meta.url);

async function stepUntil(connection, wanted) {
  while (connection.step() !== wanted) await connection.ready();
}

test("connections inherit the callback and its argument, and may override either", async () => {
  const calls = [];
  const note = (name) => (connection, arg) => calls.push([name, connection, arg]);
  using context = new TlsContext({ ...SERVER, key: site.signer });
  context.asyncCallback = note("context");
  context.asyncCallbackArg = "shared";
  const pairs = [
    await pair(context),
    await pair(context),
    await pair(context),
    await pair(context),
  ];
  const [plain, withArg, withCallback, silenced] = pairs.map(({ server }) => server);
  withArg.asyncCallbackArg = "own";
  withCallback.asyncCallback = note("own");
  silenced.asyncCallback = undefined;
  // Too late for the connections that exist.
  context.asyncCallback = note("late");
  context.asyncCallbackArg = "late";
  for (using ends of pairs) await Promise.all([ends.server.handshake(), ends.client.handshake()]);
  assert.deepEqual(calls.map(([name, , arg]) => [name, arg]), [
    ["context", "shared"],
    ["context", "own"],
    ["own", "shared"],
  ]);
  assert.ok([plain, withArg, withCallback].every((it, index) => it === calls[index][1]));
});

test("the nine steps, by hand", async () => {
  const key = heldSigner();
  using ends = await pair({ key });
  const { server, client } = ends;
  const called = deferred();
  server.asyncCallback = (connection) => called.resolve(connection.asyncStatus);
  assert.equal(server.asyncStatus, EngineStatus.Unsupported);
  const connecting = client.handshake();

  await stepUntil(server, HandshakeStatus.WantAsync);
  assert.deepEqual([server.asyncStatus, stats().paused], [EngineStatus.Ok, 1]);
  assert.equal(server.step(), HandshakeStatus.WantAsync);
  assert.ok(await staysPending(Promise.race([called.promise, server.ready()])));
  assert.equal(key.requests.length, 1);

  key.requests[0].answer();
  assert.equal(await called.promise, EngineStatus.Ok);
  assert.equal(server.step(), HandshakeStatus.WantRead);
  assert.deepEqual([server.asyncStatus, stats().paused], [EngineStatus.Unsupported, 0]);
  await stepUntil(server, HandshakeStatus.Done);
  await connecting;
  assert.deepEqual([server.step(), stats().waitContexts], [HandshakeStatus.Done, 0]);
});

test("a PEM key pauses for the engine if it is RSA, and not otherwise", async () => {
  for (const [{ cert, key, ca }, pauses] of [[await credentials("RSA-2048"), 1], [site, 0]]) {
    using ends = await pair({ cert, key }, { caCerts: [ca] });
    const statuses = [];
    ends.server.asyncCallback = (connection) => statuses.push(connection.asyncStatus);
    await Promise.all([ends.server.handshake(), ends.client.handshake()]);
    assert.deepEqual(statuses, Array(pauses).fill(EngineStatus.Ok));
  }
});

test("a full engine says Again, and calls back for the retry", () =>
  passScenario(scenarios, "again"));

test("a full job pool makes handshakes wait, whatever its stack size", () =>
  passScenario(scenarios, "smallPool"));

test("a handshake leaves most of its stack unused", () => passScenario(scenarios, "stackDepth"));

test("a failure during a pause calls back with the status Error", async () => {
  using ends = await pair({ key: heldSigner() });
  const called = deferred();
  ends.server.asyncCallback = (connection) => {
    called.resolve(connection.asyncStatus);
    connection.step();
  };
  ends.client.step();
  await stepUntil(ends.server, HandshakeStatus.WantAsync);
  ends.client.close();
  assert.equal(await called.promise, EngineStatus.Error);
  assert.throws(() => ends.server.step(), { code: "CONNECTION_CUT" });
});

test("a callback that throws fails its connection", async () => {
  using ends = await pair({ key: site.signer });
  const cause = new Error("oops");
  let calls = 0;
  ends.server.asyncCallback = () => calls++ === 0 && throwError(cause);
  ends.client.step();
  await assert.rejects(ends.server.handshake(), { code: "CALLBACK_FAILED", cause });
  assert.equal(calls, 1);
});

test("a signer may step or close its own connection", async () => {
  const sign = (...args) => {
    assert.equal(ends.server.step(), HandshakeStatus.WantAsync);
    ends.server.close();
    return site.signNow(...args);
  };
  using ends = await pair({ key: { ...site.signer, sign } });
  ends.client.step();
  await assert.rejects(ends.server.handshake(), { code: "CLOSED" });
  await eventually(() => stats().paused === 0);
});

test("a server with no stack for its last step sends nothing that looks like tampering", () =>
  passScenario(scenarios, "noStackToFinish"));
