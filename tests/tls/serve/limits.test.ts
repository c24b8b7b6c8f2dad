// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { test } from "../../support/harness.ts";
import { eventually, HAS_PROC, holdings, sleep } from "../../support/resources.ts";
import { captureLog, CLIENT, encode, httpsServer, readAll, readText, request } from "../support.ts";
import { keepAliveOf } from "../tcp.ts";

const idleTimeout = 500;
const hello = () => new Response("hello");

test("a client that goes silent at any point gives its fds back", async () => {
  const handler = async (request) => {
    if (request.url.endsWith("/large")) return new Response(new Uint8Array(48 << 20));
    return new Response(await request.text().catch(() => "cut"));
  };
  await using server = httpsServer(handler, { idleTimeout });
  const before = holdings().fds;
  const texts = [
    "",
    "GET / HT",
    "GET / HTTP/1.1\r\nHost: a\r\n\r\n",
    "GET /large HTTP/1.1\r\nHost: a\r\n\r\n",
    "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nab",
  ];
  const clients = await Promise.all(texts.map((text) => request(server, text)));
  await eventually(() => holdings().fds <= before + clients.length);
  assert.match(new TextDecoder().decode(await readAll(clients[2])), /^HTTP\/1.1 200/);
  for (const client of clients) client.close();
});

for (const only of [{ http2: false }, { http1: false }]) {
  test(`a slow handler and a quiet stream are not idle (${Object.keys(only)} off)`, async () => {
    async function* quiet() {
      yield encode("a");
      yield await sleep(3 * idleTimeout, encode("b"));
    }
    const handlers = {
      slow: () => sleep(3 * idleTimeout).then(() => new Response("ab")),
      quiet: () => new Response(ReadableStream.from(quiet())),
      upload: async (request) => new Response(await sleep(3 * idleTimeout, await request.text())),
    };
    await using server = httpsServer((it) => handlers[it.url.split("/").pop()](it), {
      idleTimeout,
    });
    await Promise.all(
      Object.keys(handlers).map(async (name) => {
        using client = Deno.createHttpClient({ ...CLIENT, ...only });
        const init = name === "upload" ? { method: "POST", body: "ab" } : {};
        assert.equal(await (await fetch(server.url + name, { client, ...init })).text(), "ab");
      }),
    );
  });
}

test("with an idleTimeout a handler reads its body in every way that it can without", async () => {
  const ways = [
    (request) => request.text(),
    (request) => new Response(request.body).text(),
    (request) => (request.body, request.text()),
    (request) => request.clone().text(),
    (request) => new Request(request).text(),
    async (request) => (await request.blob()).text(),
  ];
  let read;
  await using server = httpsServer(async (it) => new Response(await read(it)), { idleTimeout });
  using client = Deno.createHttpClient(CLIENT);
  for (read of ways) {
    const response = await fetch(server.url, { client, method: "POST", body: "ab" });
    assert.equal(await response.text(), "ab", String(read));
  }
});

test("a quiet WebSocket is not idle", async () => {
  await using server = httpsServer((request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onopen = () => sleep(3 * idleTimeout).then(() => socket.close(4000));
    return response;
  }, { idleTimeout });
  const upgrade =
    "Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
  using connection = await request(server, `GET / HTTP/1.1\r\nHost: a\r\n${upgrade}\r\n\r\n`);
  assert.match(await readText(connection), /^HTTP\/1.1 101/);
  assert.equal(await connection.read(new Uint8Array(9)), 4);
});

test("at the cap new clients are turned away, and the open ones go on working", async () => {
  using log = captureLog();
  await using server = httpsServer(hello, { maxConnections: 1 });
  using first = await request(server);
  assert.match(await readText(first), /hello$/);
  for (let i = 0; i < 3; i++) await assert.rejects(request(server), { code: "CONNECTION_CUT" });
  await first.write(encode("GET / HTTP/1.1\r\nHost: a\r\n\r\n"));
  assert.match(await readText(first), /hello$/);
  assert.match(log.lines.join("\n"), /^.*maxConnections \(1\) is reached$/);
  first.close();
  await eventually(async () => {
    using next = await request(server);
    assert.match(await readText(next), /hello$/);
  });
});

test("a silent client is probed within a minute", HAS_PROC, async () => {
  await using server = httpsServer(hello);
  using connection = await request(server);
  await readText(connection);
  await eventually(() => keepAliveOf(server.addr, connection.localAddr) > 0);
  assert.ok(keepAliveOf(server.addr, connection.localAddr) <= 61);
});
