// @ts-nocheck: tests are untyped
// The server's methods, events and timeouts.

import assert from "node:assert/strict";
import { once } from "node:events";
import https from "node:https";
import net from "node:net";
import { join } from "node:path";
import { createServer } from "../../src/tls/mod.ts";
import { eventually, openFds, sleep, staysPending } from "../support/resources.ts";
import { IS_WINDOWS } from "../support/windows.ts";
import {
  asNodeDoes,
  connect,
  connectPlain,
  countConnections,
  curl,
  fetchText,
  GET,
  hello,
  next,
  save,
  SERVER,
  start,
  test,
  UPGRADE,
} from "./support.ts";

const QUICK_CHECKS = { connectionsCheckingInterval: 20 };

/** A connection whose request the server has got, and its response. */
async function busyClient(server) {
  const client = await connect(server);
  client.write(GET);
  return [client, (await once(server, "request"))[1]];
}

test("it is an https.Server, which libraries check", () => {
  const server = createServer(SERVER);
  assert(server instanceof https.Server);
  assert.deepEqual([server.listening, server.address()], [false, null]);
});

asNodeDoes("it listens in each of Node's ways, and again after a close", async (start) => {
  using server = await start();
  const { port } = server;
  assert.deepEqual({ ...server.address() }, { address: "127.0.0.1", family: "IPv4", port });
  await once(server.close(), "close");
  assert.deepEqual([server.listening, server.address()], [false, null]);
  assert.equal((await new Promise((done) => server.close(done))).code, "ERR_SERVER_NOT_RUNNING");

  const path = IS_WINDOWS
    ? `\\\\.\\pipe\\${crypto.randomUUID()}`
    : join(save("file", ""), "../socket");
  const self = await new Promise((resolve) => {
    server.listen(path, function () {
      resolve(this);
    });
  });
  assert(self === server && server.listening);
  assert.equal(server.address(), path);
  const client = await connect({}, { socket: net.connect(path) });
  client.write(GET);
  await client.until(/hello/);
  await once(server.close(), "close");

  const aborter = new AbortController();
  await once(server.listen({ host: "127.0.0.1", port: 0, signal: aborter.signal }), "listening");
  assert.equal(await fetchText(server.address()), "hello");
  const closed = once(server, "close");
  aborter.abort();
  await closed;
});

asNodeDoes("a port that is in use is an error event", async (start) => {
  using first = await start();
  using second = await start();
  await once(second.close(), "close");
  const [error] = await once(second.listen(first.port, "127.0.0.1"), "error");
  assert.equal(error.code, "EADDRINUSE");
  assert.throws(() => second.listen(70_000), { code: "ERR_SOCKET_BAD_PORT" });
});

asNodeDoes("the events of a connection come in Node's order", async (start) => {
  using server = await start();
  const seen = [];
  for (const event of ["connection", "secureConnection", "request", "close"]) {
    server.on(event, (it) => seen.push(it?.encrypted ? `${event}, encrypted` : event));
  }
  await fetchText(server);
  await once(server.close(), "close");
  await sleep(20);
  assert.deepEqual(seen, ["connection", "secureConnection, encrypted", "request", "close"]);
});

asNodeDoes("close() ends idle connections, and waits for a request", async (start) => {
  using server = await start({}, () => {});
  const [idle, first] = await busyClient(server);
  first.end("first");
  await idle.until(/first/);
  const [busy, second] = await busyClient(server);
  const closed = new Promise((resolve) => server.close(resolve));
  await idle.ended;
  assert(await staysPending(closed));
  await assert.rejects(connect(server), { code: "ECONNREFUSED" });
  second.setHeader("connection", "close").end("second");
  assert.match(await busy.ended, /second$/);
  assert.equal(await closed, undefined);
});

test("close() does not wait long for a client that never hangs up", async () => {
  using server = await start();
  const client = await connect(server, { allowHalfOpen: true });
  client.write("GET / HTTP/1.0\r\n\r\n");
  await client.until(/hello/);
  const closed = once(server.close(), "close").then(() => "closed");
  assert.equal(await Promise.race([closed, sleep(20_000, "held", { ref: false })]), "closed");
  client.destroy();
});

asNodeDoes("closeIdleConnections() and closeAllConnections() leave it listening", async (start) => {
  using server = await start({}, () => {});
  server.on("upgrade", (_request, socket) => socket.pipe(socket).write("up"));
  const [idle, first] = await busyClient(server);
  first.end("first");
  await idle.until(/first/);
  const [busy] = await busyClient(server);
  const upgraded = await connect(server);
  upgraded.write(UPGRADE);
  await upgraded.until(/up/);
  assert.equal(await countConnections(server), 3);

  server.closeIdleConnections();
  await idle.ended;
  assert(await staysPending(busy.ended));
  server.closeAllConnections();
  assert.equal(await busy.ended, "");
  upgraded.write(" still");
  await upgraded.until(/up still/);
  await busyClient(server);
});

test("closeAllConnections() also cuts a handshake, and tells its signer", async () => {
  const signals = [];
  const sign = (_message, _scheme, signal) => new Promise(() => signals.push(signal));
  using server = await start({ key: { schemes: ["ecdsa_secp256r1_sha256"], sign } });
  const errors = [];
  server.on("tlsClientError", (error) => errors.push(error));
  const [silent, signing] = [await connectPlain(server), curl(server)];
  await eventually(() => signals.length === 1);
  const closed = once(server.close(), "close");
  server.closeAllConnections();
  await Promise.all([closed, silent.ended]);
  assert((await signing).code !== 0 && signals[0].aborted);
  assert.deepEqual(errors, []);
});

asNodeDoes("destroying a connection's TCP socket closes the secure one", async (start) => {
  using server = await start({}, () => {});
  const accepted = once(server, "connection");
  const [client, response] = await busyClient(server);
  (await accepted)[0].destroy();
  await Promise.all([client.ended, next(response, "close")]);
});

asNodeDoes("it can be disposed of", async (start) => {
  using server = await start();
  await server[Symbol.asyncDispose]();
  assert.equal(server.listening, false);
});

asNodeDoes("keepAliveTimeout closes a connection between requests", async (start) => {
  using server = await start({ keepAliveTimeout: 50, keepAliveTimeoutBuffer: 0 });
  const client = await connect(server);
  client.write(GET);
  assert.match(await client.ended, /hello$/);
});

asNodeDoes("headersTimeout and requestTimeout answer 408", async (start) => {
  using server = await start(
    { ...QUICK_CHECKS, headersTimeout: 50, requestTimeout: 100 },
    () => {},
  );
  const halves = ["GET / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n"];
  for (const half of halves) {
    const client = await connect(server);
    client.write(half);
    assert.match(await client.ended, /^HTTP\/1.1 408/);
  }
});

asNodeDoes("setTimeout() closes a quiet connection, unless someone listens", async (start) => {
  using server = await start({}, () => {});
  assert.equal(await (await connect(server.setTimeout(50))).ended, "");

  server.setTimeout(0);
  const [client, response] = await busyClient(server);
  response.setTimeout(50, () => response.end("too slow"));
  await client.until(/too slow/);

  server.setTimeout(50, (socket) => socket.end(`${socket.encrypted}`));
  assert.equal(await (await connect(server)).ended, "true");
});

asNodeDoes("a socket's timeout fires once for each quiet spell, as last set", async (start) => {
  using server = await start();
  const client = await connect(server);
  client.write(UPGRADE);
  const [, socket] = await once(server, "upgrade");
  let count = 0;
  socket.on("timeout", () => count++).resume();
  socket.setTimeout(10).setTimeout(0);
  await sleep(50);
  socket.setTimeout(10).setTimeout(600_000);
  await sleep(50);
  assert.equal(count, 0);

  await once(socket.setTimeout(20), "timeout");
  await sleep(100);
  assert.equal(count, 1);
  for (const side of [client, socket]) {
    side.write("more");
    await once(socket, "timeout");
  }
  socket.setTimeout(1000);
  for (let turn = 0; turn < 24; turn++) socket.write(await sleep(50, "busy"));
  socket.setTimeout(10).destroy();
  await sleep(50);
  assert.equal(count, 3);
});

asNodeDoes("maxRequestsPerSocket is kept", async (start) => {
  using server = await start();
  server.maxRequestsPerSocket = 1;
  const client = await connect(server);
  client.write(GET + GET);
  await client.until(/Connection: close/);
});

asNodeDoes("a failed handshake is a tlsClientError, and then a clientError", async (start) => {
  using server = await start({ handshakeTimeout: 300 });
  const failures = [
    (client) => client.write(GET),
    (client) => client.end(),
    () => {},
  ];
  for (const fail of failures) {
    const heard = Promise.all(["tlsClientError", "clientError"].map((it) => next(server, it)));
    const client = await connectPlain(server);
    fail(client);
    const [[error, socket], [again]] = await heard;
    assert(error instanceof Error && error === again && socket.encrypted);
    socket.destroy();
    await client.ended;
  }
});

test("a tlsClientError has the code of its cause, and the client's address", async () => {
  using server = await start({ minVersion: "TLSv1.3" });
  const heard = next(server, "tlsClientError");
  assert.match((await curl(server, ["--tls-max", "1.2"])).stderr, /alert protocol version/);
  const [error, socket] = await heard;
  assert.deepEqual([error.code, socket.remoteAddress], ["PEER_INCOMPATIBLE", "127.0.0.1"]);
});

test("a fault on the server's own side is printed once, unless someone listens", async () => {
  const sign = () => Promise.reject(new Error("the vault is sealed"));
  const options = { key: { schemes: ["ecdsa_secp256r1_sha256"], sign } };
  const [lines, { error }] = [[], console];
  console.error = (line) => lines.push(line);
  try {
    using heard = await start(options);
    await curl(heard.on("tlsClientError", () => {}));
    assert.deepEqual(lines, []);
    using unheard = await start(options);
    (await connectPlain(unheard)).end(GET);
    for (let turn = 0; turn < 2; turn++) {
      assert.match((await curl(unheard)).stderr, /alert internal/);
    }
  } finally {
    console.error = error;
  }
  assert.equal(lines.length, 1);
  assert.match(lines[0], /^Cannot accept a client: .*the vault is sealed/);
});

test("connections that end in any way leave no fd open", async () => {
  using server = await start({}, hello);
  const round = async () => {
    const [kept, cut, silent] = await Promise.all(
      [connect, connect, connectPlain].map((it) => it(server)),
    );
    kept.write(GET);
    await kept.until(/hello/);
    kept.end();
    cut.write(GET, () => cut.destroy());
    silent.end("not TLS");
    await Promise.all([kept.ended, cut.ended, silent.ended]);
    await eventually(async () => await countConnections(server) === 0);
  };
  await round();
  const before = openFds();
  for (let turn = 0; turn < 20; turn++) await round();
  await eventually(() => openFds() <= before);
});
