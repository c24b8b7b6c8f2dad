// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { stats } from "../../mod.ts";
import { connectTls, listenTls, TlsConnection, TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { seeded } from "../support/random.ts";
import { eventually, openFds, staysPending } from "../support/resources.ts";
import {
  CLIENT,
  echoServer,
  encode,
  heldSigner,
  LOOPBACK,
  pair,
  readAll,
  readText,
  SERVER,
  site,
} from "./support.ts";
import { listenTcp, tcpPair, transportOf } from "./tcp.ts";

const sameBytes = (a, b) =>
  assert.ok(b.equals(a), `${a.length} bytes are not the ${b.length} sent`);

async function established(...sides) {
  const ends = await pair(...sides);
  await Promise.all([ends.server.handshake(), ends.client.handshake()]);
  return ends;
}

/** A pair whose server is paused for its signer. */
async function pausedPair() {
  const key = heldSigner();
  const ends = await pair({ key });
  const handshakes = Promise.allSettled([ends.server.handshake(), ends.client.handshake()]);
  await eventually(() => key.requests.length === 1);
  return { ...ends, ...key.requests[0], handshakes };
}

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  test(`${maxVersion} echoes a large stream, and holds no job meanwhile`, async () => {
    using listener = echoServer({ maxVersion });
    using client = await connectTls({ ...listener.addr, ...CLIENT });
    const data = randomBytes(5_000_001);
    const echoed = readAll(client);
    assert.equal(await client.write(data), data.length);
    await eventually(() => stats().paused + stats().waitContexts === 0);
    await client.closeWrite();
    sameBytes(await echoed, data);
  });

  test(`${maxVersion} tells close_notify from a cut connection`, async () => {
    for (const isCut of [false, true]) {
      using ends = await established({ maxVersion });
      await ends.server.write(encode("last words"));
      if (isCut) ends.serverTcp.close();
      else ends.server.close();
      assert.equal(await readText(ends.client), "last words");
      for (let again = 0; again < 2; again++) {
        if (isCut) await assert.rejects(readText(ends.client), { code: "CONNECTION_CUT" });
        else assert.equal(await readText(ends.client), null);
      }
    }
  });
}

test("any transport will do, however it splits reads and writes", async () => {
  const { below } = seeded(7);
  const choppy = (tcp) => ({
    read: (buffer) => tcp.read(buffer.subarray(0, 1 + below(700))),
    write: (bytes) => tcp.write(bytes.subarray(0, 1 + below(700))),
    close: () => tcp.close(),
  });
  const [left, right] = (await tcpPair()).map(choppy);
  using server = new TlsContext({ ...SERVER, key: site.signer }).accept(left);
  using client = new TlsContext(CLIENT).connect(right, { serverName: "localhost" });
  const data = randomBytes(200_000);
  const sending = client.write(data).then(() => client.closeWrite());
  const received = new Uint8Array(data.length + 1);
  let length = 0;
  while (true) {
    const count = await server.read(received.subarray(length, length + 1 + below(20_000)));
    if (count === null) break;
    length += count;
  }
  await sending;
  sameBytes(received.subarray(0, length), data);
});

test("overlapping writes keep their order, and wait for a slow reader", async () => {
  using ends = await established();
  const parts = [randomBytes(48 << 20), randomBytes(1), randomBytes(100_000)];
  const writes = Promise.all([
    ...parts.map((it) => ends.server.write(it)),
    ends.server.closeWrite(),
  ]);
  assert.ok(await staysPending(writes));
  sameBytes(await readAll(ends.client), Buffer.concat(parts));
  await writes;
});

test("a client that only writes and closes loses nothing", async () => {
  using ends = await pair();
  const data = randomBytes(1_000_000);
  const received = readAll(ends.server);
  await ends.client.write(data);
  ends.client.close();
  sameBytes(await received, data);
});

test("after closeWrite, reading goes on and writing is refused", async () => {
  using ends = await established();
  await ends.client.closeWrite();
  await ends.client.closeWrite();
  await assert.rejects(ends.client.write(encode("more")), { code: "CLOSED" });
  assert.equal(await readText(ends.server), null);
  await ends.server.write(encode("reply"));
  assert.equal(await readText(ends.client), "reply");
});

test("closing rejects what is pending, and a write cut short is no clean end", async () => {
  using ends = await established();
  const pending = [readText(ends.server), ends.server.write(new Uint8Array(48 << 20))];
  assert.ok(await staysPending(Promise.race(pending)));
  ends.server.close();
  pending.push(readText(ends.server), ends.server.write(encode("x")), ends.server.closeWrite());
  await Promise.all(pending.map((promise) => assert.rejects(promise, { code: "CLOSED" })));
  await assert.rejects(readAll(ends.client), { code: "CONNECTION_CUT" });
});

test("a damaged record is an error, after the good data before it", async () => {
  using ends = await established();
  await ends.client.write(encode("good"));
  await ends.clientTcp.write(Uint8Array.of(23, 3, 3, 0, 20, ...new Uint8Array(20)));
  assert.equal(await readText(ends.server), "good");
  await assert.rejects(readText(ends.server), { code: "TLS_PROTOCOL" });
  await assert.rejects(ends.server.write(encode("x")), { code: "TLS_PROTOCOL" });
  await assert.rejects(readText(ends.client), { code: "TLS_ALERT", message: /bad_record_mac/ });
});

test("reads and writes during a pause are queued", async () => {
  using ends = await pausedPair();
  const { server, client } = ends;
  const queued = [server.write(encode("a")), server.write(encode("b")), readText(server)];
  const sent = client.write(encode("c"));
  assert.ok(await staysPending(Promise.race([...queued, sent])));
  assert.equal(stats().paused, 1);
  ends.answer();
  assert.deepEqual(await Promise.all(queued), [1, 1, "c"]);
  server.close();
  assert.equal(await new Response(client.readable).text(), "ab");
});

test("closing during a pause ends the job and touches no other", async () => {
  using closed = await pausedPair();
  using bystander = await pausedPair();
  const queued = [readText(closed.server), closed.server.write(encode("x"))];
  closed.server.close();
  assert.deepEqual([closed.signal.reason.code, stats().paused], ["CLOSED", 1]);
  await Promise.all(queued.map((promise) => assert.rejects(promise, { code: "CLOSED" })));
  closed.answer();
  assert.ok(await staysPending(bystander.handshakes));
  bystander.answer();
  assert.deepEqual((await bystander.handshakes).map((it) => it.status), ["fulfilled", "fulfilled"]);
});

test("cancelling the readable, or closing the writable, closes the connection", async () => {
  for (const end of [(it) => it.readable.cancel(), (it) => it.writable.close()]) {
    using ends = await established();
    await end(ends.server);
    await assert.rejects(readText(ends.server), { code: "CLOSED" });
    assert.equal(await readText(ends.client), null);
  }
});

test("an odd buffer cannot take a read out of bounds", async () => {
  using ends = await established();
  assert.equal(await ends.server.read(new Uint8Array()), 0);
  const detached = new Uint8Array(16);
  const reading = ends.server.read(detached);
  structuredClone(detached.buffer, { transfer: [detached.buffer] });
  await ends.client.write(new Uint8Array(10_000));
  assert.equal(await reading, 0);
  const lying = Object.defineProperty(new Uint8Array(4), "length", { value: 1e6 });
  assert.equal(await ends.server.read(lying), 4);
  await assert.rejects(ends.server.read("text"), TypeError);
  await assert.rejects(ends.server.write([1]), TypeError);
});

test("closing a listener ends its iteration and its pending accept", async () => {
  const listener = listenTls({ ...LOOPBACK, ...SERVER });
  const iteration = listener[Symbol.asyncIterator]().next();
  listener.close();
  assert.ok((await iteration).done);
  await assert.rejects(listener.accept(), { code: "CLOSED" });
});

test("connectTls gives up on its signal, or on a silent server", async () => {
  using silent = await listenTcp();
  const signal = AbortSignal.timeout(20);
  await assert.rejects(connectTls({ ...silent.addr, signal }), { name: "TimeoutError" });
  await assert.rejects(connectTls({ ...silent.addr, handshakeTimeout: 20 }), {
    code: "HANDSHAKE_TIMEOUT",
  });
});

test("an abort at any moment of connectTls leaves no socket", async () => {
  using listener = echoServer();
  const before = openFds();
  const moments = [(abort) => abort(), queueMicrotask, setImmediate, setTimeout];
  for (const soon of Array(50).fill(moments).flat()) {
    const aborter = new AbortController();
    const connecting = connectTls({ ...listener.addr, ...CLIENT, signal: aborter.signal });
    soon(() => aborter.abort("enough"));
    await connecting.then((it) => it.close(), (reason) => assert.equal(reason, "enough"));
  }
  await eventually(() => openFds() <= before);
});

test("a closed context makes no connections, and keeps those that it made", async () => {
  const context = new TlsContext({ ...SERVER, key: site.signer });
  using ends = await pair(context);
  context.close();
  assert.throws(() => context.accept(transportOf(ends.serverTcp)), { code: "CLOSED" });
  assert.throws(() => context.setCertificate(SERVER), { code: "CLOSED" });
  await Promise.all([ends.server.handshake(), ends.client.handshake()]);
});

test("a bad argument is named", () => {
  const bad = {
    alpnProtocols: "h2",
    caCerts: site.ca,
    clientAuth: "required",
    clientCaCerts: [],
    handshakeTimeout: 0,
    maxHandshakes: 1.5,
    minVersion: "TLSv1.1",
    resumption: "no",
    verifyPeer: true,
    key: 1,
    cert: [site.cert],
  };
  for (const [name, value] of Object.entries(bad)) {
    const message = new RegExp(name === "clientAuth" ? "clientCaCerts" : name);
    assert.throws(() => new TlsContext({ ...SERVER, [name]: value }), { message });
  }
  const context = new TlsContext(SERVER);
  const transport = { read() {}, write() {}, close() {} };
  assert.throws(() => new TlsContext({ alpnProtocols: [""] }), RangeError);
  assert.throws(
    () => new TlsContext({ ...SERVER, key: { schemes: ["ES256"], sign() {} } }),
    /ES256/,
  );
  assert.throws(() => new TlsConnection(), /accept\(\) or connect\(\)/);
  assert.throws(() => context.accept({}), /transport/);
  assert.throws(() => context.connect(transport, { serverName: "a b" }), {
    code: "BAD_SERVER_NAME",
  });
  assert.throws(() => context.asyncCallback = 1, /asyncCallback/);
  assert.throws(() => listenTls(LOOPBACK), /needs cert and key/);
  assert.throws(
    () => listenTls({ ...LOOPBACK, context, verifyPeer() {} }),
    /verifyPeer cannot be used/,
  );
});
