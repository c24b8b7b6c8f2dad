// Connections that end early or abruptly, and must lose nothing by it.

import assert from "node:assert/strict";
import { connect } from "node:net";
import { test } from "node:test";
import { connectTls, listenTls } from "../../src/tls/mod.ts";
import { sleep } from "../support/resources.ts";
import { CLIENT, LOOPBACK, pair, readAll, readText, SERVER, site } from "./support.ts";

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
