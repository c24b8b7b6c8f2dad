// @ts-nocheck: tests are untyped
// What an operator's settings do to `serve`, and what it tells the operator.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import { compileLibrary } from "../../../scripts/compile.ts";
import { test } from "../../support/harness.ts";
import { eventually, HAS_PROC, sleep } from "../../support/resources.ts";
import { passScenario, runScenario } from "../../support/scenario.ts";
import {
  captureLog,
  clientHello,
  encode,
  httpsServer,
  readText,
  request,
  site,
} from "../support.ts";
import { connectTcp } from "../tcp.ts";

const scenarios = new URL("../scenarios/serve.ts", import.meta.url);
const hello = () => new Response("hello");
const never = () => new Promise(() => {});
const fail = () => Promise.reject(new Error("it is down"));

const FAULTS = {
  "a signer that fails": [{ key: { ...site.signer, sign: fail } }, /signer failed: it is down/],
  "a signer that hangs": [{ key: { ...site.signer, sign: never } }, /waiting for the signer/],
  "a lookup that fails": [{ lookupCertificate: fail }, /lookup .* failed: it is down/],
  "a lookup that hangs": [{ lookupCertificate: never }, /waiting for the certificate lookup/],
  "a verifyPeer that throws": [{ verifyPeer: fail }, /verifyPeer threw: it is down/],
};

for (const [fault, [options, line]] of Object.entries(FAULTS)) {
  test(`${fault} is logged once for many clients`, async () => {
    using log = captureLog();
    const handshakeTimeout = fault.endsWith("hangs") ? 1000 : 30_000;
    await using server = httpsServer(hello, { ...options, handshakeTimeout });
    await Promise.all(Array.from({ length: 10 }, () =>
      assert.rejects(async () => {
        using connection = await request(server);
        await readText(connection);
      })));
    await eventually(() => log.lines.length > 0);
    assert.deepEqual([log.lines.length, line.test(log.lines[0])], [1, true], log.lines[0]);
  });
}

test("a hung signer is logged even if its clients give up first", async () => {
  using log = captureLog();
  let isAsked = false;
  const sign = () => (isAsked = true, never());
  await using server = httpsServer(hello, { key: { ...site.signer, sign } });
  const tcp = await connectTcp(server.addr);
  await tcp.write(await clientHello());
  await eventually(() => isAsked);
  await sleep(1100);
  tcp.close();
  await eventually(() => assert.match(log.lines[0], /hung up after waiting \d+ ms for the signer/));
});

const CLOSING = "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
const UPLOAD = `POST / HTTP/1.0\r\nContent-Length: 900000\r\n\r\n${"x".repeat(100_000)}`;
const HABITS = {
  "has half-closed": [CLOSING, (it) => it.closeWrite()],
  "sends on": ["GET / HTTP/1.0\r\n\r\n", (it) => it.write(encode("\r\n"))],
  "sends more requests": [CLOSING, (it) => it.write(encode(CLOSING))],
  "has sent a body that is ignored": [UPLOAD, () => {}],
};

for (const [habit, [text, act]] of Object.entries(HABITS)) {
  test(`a whole response reaches a slow client that ${habit}`, async () => {
    for (const size of [1e6, 8e6]) {
      await using server = httpsServer(() => new Response(new Uint8Array(size)));
      using connection = await request(server, text);
      const buffer = new Uint8Array(1 << 16);
      let received = 0;
      while (received < size) {
        received += await connection.read(buffer) ?? assert.fail(`Only ${received} bytes came`);
        await act(connection);
        await sleep(2);
      }
    }
  });
}

test("DENO_TRUST_PROXY_HEADERS stops the server before any request, and is named", async () => {
  const env = { DENO_TRUST_PROXY_HEADERS: "1" };
  for (const name of ["once", "afterDenosOwn"]) {
    const { code, stdout, stderr } = await runScenario(scenarios, name, { env });
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /Cannot serve while DENO_TRUST_PROXY_HEADERS is set/);
  }
});

test("it needs leave only to load its libraries and to listen", async () => {
  const flags = ["--allow-ffi", "--allow-net=127.0.0.1:0", "--no-prompt"];
  const child = spawn(process.execPath, [
    "run",
    ...flags,
    `${import.meta.dirname}/../scenarios/least.ts`,
  ], { timeout: 60_000, stdio: ["ignore", "pipe", "inherit"] });
  const [line] = await once(createInterface(child.stdout), "line");
  const { addr, ca } = JSON.parse(line);
  using connection = await request({ addr }, undefined, { caCerts: [ca] });
  assert.match(await readText(connection), /hello$/);
  child.kill();
  await once(child, "close");
});

const CAN_PRELOAD = { skip: process.platform !== "linux" && "it needs LD_PRELOAD" };

test(
  "a write that the system refuses cuts a request short, and leaves no hole",
  CAN_PRELOAD,
  () => {
    const env = { LD_PRELOAD: compileLibrary("tests/tls/fixtures/short_of_buffers.c") };
    return passScenario(scenarios, "lostWrite", { env });
  },
);

test(
  "it goes on answering once the process has given up its privileges",
  HAS_PROC,
  () => passScenario(scenarios, "dropsPrivileges"),
);
