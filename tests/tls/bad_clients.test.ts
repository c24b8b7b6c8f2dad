// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { connectTls } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { seeded } from "../support/random.ts";
import { eventually, sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import {
  CLIENT,
  clientHello,
  echoServer,
  encode,
  heldSigner,
  pair,
  readText,
  SERVE,
} from "./support.ts";
import { connectTcp, untilClosed } from "./tcp.ts";

const scenarios = new URL("./scenarios/resources.ts", import.meta.url);
const hello = await clientHello();
const { below } = seeded(1);
const noise = (length) => Uint8Array.from({ length }, () => below(256));
const record = (body) => Uint8Array.of(22, 3, 1, body.length >> 8, body.length, ...body);

const CLIENTS = {
  "plain HTTP": [(tcp) => tcp.write(encode("GET / HTTP/1.1\r\n\r\n")), "TLS_PROTOCOL"],
  "random bytes": [(tcp) => tcp.write(noise(3000)), "TLS_PROTOCOL"],
  "nothing": [() => {}, "HANDSHAKE_TIMEOUT"],
  "a cut-off hello": [(tcp) => tcp.write(hello.subarray(0, 100)), "HANDSHAKE_TIMEOUT"],
  "half a hello and an end": [
    (tcp) => tcp.write(hello.subarray(0, 100)).then(() => tcp.closeWrite()),
    "CONNECTION_CUT",
  ],
  "a hello and no more": [(tcp) => tcp.write(hello), "HANDSHAKE_TIMEOUT"],
  "a dribbled hello": [async (tcp) => {
    for (const byte of hello) await tcp.write(Uint8Array.of(byte)).then(() => sleep(10));
  }, "HANDSHAKE_TIMEOUT"],
  "a hello of 16 MiB": [(tcp) => tcp.write(record([1, 255, 255, 255, 3, 3])), "TLS_PROTOCOL"],
};

for (const [name, [misbehave, code]] of Object.entries(CLIENTS)) {
  test(`a client that sends ${name} is closed, and others are served meanwhile`, async () => {
    const codes = [];
    const onHandshakeError = (error) => codes.push(error.code);
    using listener = echoServer({ handshakeTimeout: 700, maxHandshakes: 1, onHandshakeError });
    const tcp = await connectTcp(listener.addr);
    const sending = Promise.resolve(misbehave(tcp)).catch(() => {});
    using good = await connectTls({ ...listener.addr, ...CLIENT });
    await good.write(encode("ping"));
    assert.equal(await readText(good), "ping");
    await Promise.all([untilClosed(tcp), sending]);
    assert.deepEqual(codes, [code]);
  });
}

test("a hello that comes a byte at a time is answered", async () => {
  using listener = echoServer();
  using tcp = await connectTcp(listener.addr);
  for (const byte of hello) await tcp.write(Uint8Array.of(byte));
  assert.equal((await readText(tcp)).charCodeAt(0), 22);
});

test("a client that floods a paused handshake is not read from", async () => {
  const key = heldSigner();
  using ends = await pair({ key });
  let received = 0;
  const { socket } = ends.serverTcp;
  const read = ends.serverTcp.read.bind(ends.serverTcp);
  ends.serverTcp.read = (buffer) => read(buffer).then((count) => (received += count, count));
  const failing = assert.rejects(ends.server.handshake(), { code: "TLS_PROTOCOL" });
  await ends.clientTcp.write(hello);
  await eventually(() => key.requests.length === 1);
  ends.clientTcp.write(new Uint8Array(2 << 20)).catch(() => {});
  await sleep(60);
  received ||= socket.bytesRead;
  assert.ok(received < 1 << 20, `${received} bytes were taken in`);
  key.requests[0].answer();
  await failing;
});

test("no damaged hello causes an internal error", async () => {
  const codes = [];
  using listener = echoServer({ onHandshakeError: (error) => codes.push(error.code) });
  for (let round = 0; round < 300; round++) {
    const damaged = hello.slice();
    for (let count = below(4); count >= 0; count--) damaged[below(250)] = below(256);
    const tcp = await connectTcp(listener.addr);
    await tcp.write(damaged);
    await tcp.closeWrite().catch(() => {});
    await untilClosed(tcp);
  }
  await eventually(() => codes.length === 300);
  assert.ok(!codes.includes("INTERNAL"), String(new Set(codes)));
});

test("10,000 clients that hang up during a pause leave no job, fd or memory behind", () =>
  passScenario(scenarios, "hangUps"));

test("clients that hang up while the engine signs leave nothing behind", () =>
  passScenario(scenarios, "hangUpsOnEngine"));

test(
  "a terminated Worker takes its handshakes, links and relay with it",
  SERVE,
  () => passScenario(scenarios, "workers"),
);
