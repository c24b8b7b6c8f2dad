// @ts-nocheck: tests are untyped
// Connections that end early or abruptly, and must lose nothing by it.

import assert from "node:assert/strict";
import { connect } from "node:net";
import { connectTls, listenTls } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";
import { CLIENT, encode, LOOPBACK, pair, readAll, readText, SERVER, site } from "./support.ts";

test("a client that only writes and closes loses nothing to unread tickets", async () => {
  const slow = { clientCaCerts: [site.ca], verifyPeer: () => sleep(50, true) };
  const cases = [
    [SERVER, false],
    [SERVER, true],
    [{ ...SERVER, key: site.signer }, false],
    [{ ...SERVER, cert: site.cert + site.ca.repeat(8) }, false],
  ];
  for (const [identity, isReading] of cases) {
    using ends = await pair(slow, identity);
    const received = readAll(ends.server);
    await ends.client.write(new Uint8Array(500_000));
    const reading = isReading && assert.rejects(readText(ends.client), { code: "CLOSED" });
    ends.client.close();
    await reading;
    assert.equal((await received).length, 500_000);
  }
});

test("a writable that is closed with no chunk ends the peer's stream cleanly", async () => {
  using ends = await pair();
  const [, text] = await Promise.all([ends.server.writable.close(), readText(ends.client)]);
  assert.equal(text, null);
});

test("a client that resets before it is accepted does not fail the listener", async () => {
  using listener = listenTls({ ...LOOPBACK, ...SERVER });
  const { port } = listener.addr;
  await new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => socket.resetAndDestroy()).on("close", resolve);
  });
  const connecting = connectTls({ port, ...CLIENT });
  // Only Deno drops the first. Elsewhere it is accepted, and fails its handshake.
  for await (using connection of listener) {
    if (await connection.handshake().catch(({ code }) => assert.equal(code, "CONNECTION_CUT"))) {
      break;
    }
  }
  (await connecting).close();
});

const HABITS = {
  "has half-closed": (client) => client.closeWrite(),
  "has sent what was never read": (client) => client.write(encode("unread")),
};

for (const [habit, act] of Object.entries(HABITS)) {
  for (const keepsSending of habit.includes("half") ? [false] : [false, true]) {
    const title = `${habit}${keepsSending ? ", and sends on" : ""}`;
    test(`write and close deliver everything to a slow peer that ${title}`, async () => {
      using ends = await pair();
      const { server, client } = ends;
      await Promise.all([server.handshake(), client.handshake()]);
      await act(client);
      const closing = server.write(new Uint8Array(8e6)).then(() => server.close());
      const buffer = new Uint8Array(1 << 16);
      let received = 0;
      for (let count; (count = await client.read(buffer)) !== null; received += count) {
        if (keepsSending) await act(client);
        await sleep(1);
      }
      await closing;
      assert.equal(received, 8e6);
    });
  }
}

test("a close stops lingering for a peer that sends without end", async () => {
  using ends = await pair();
  await Promise.all([ends.server.handshake(), ends.client.handshake()]);
  ends.server.close();
  await assert.rejects(ends.client.write(new Uint8Array(96 << 20)), { code: "CONNECTION_CUT" });
});
