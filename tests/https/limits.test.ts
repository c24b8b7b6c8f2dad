// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http2 from "node:http2";
import { text } from "node:stream/consumers";
import { test as plainTest } from "../support/harness.ts";
import { eventually, HAS_PROC, sleep } from "../support/resources.ts";
import {
  clientOptions,
  connect,
  connectDeaf,
  connectPlain,
  countConnections,
  fetchText,
  GET,
  H2,
  next,
  start,
  test,
  UPGRADE,
} from "./support.ts";

const IDLE_MS = 1000;
/** With Node's own timeouts off, so that only the idle timeout can close a connection. */
const IDLE = { ...H2, idleTimeout: IDLE_MS, keepAliveTimeout: 0, handshakeTimeout: 600_000 };
const HALF_BODY = "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nha";

function session(server) {
  const url = `https://127.0.0.1:${server.port}`;
  return http2.connect(url, clientOptions(server)).on("error", () => {});
}

test("idleTimeout closes a connection wherever its peer falls silent", async () => {
  using server = await start(IDLE, (request, response) => {
    request.on("error", () => {}).resume();
    request.on("end", () => response.end(request.url === "/big" ? Buffer.alloc(32 << 20) : "hi"));
  });
  const clients = [await connectPlain(server)];
  for (const sent of ["", "GET / HT", GET, HALF_BODY]) {
    clients.push(await connect(server));
    clients.at(-1).write(sent);
  }
  server.on("upgrade", (_request, socket) => socket.end("bye"));
  using _lingering = await connectDeaf(server, UPGRADE);
  using _deaf = await connectDeaf(server, GET.replace("/", "/big"));
  const sessions = [session(server), session(server), session(server)];
  sessions[1].request({ ":method": "PUT" }).on("error", () => {}).write("half");
  sessions[2].request({ ":path": "/big" }).on("error", () => {}).pause();
  await Promise.all([...clients.map((it) => it.ended), next(sessions[0], "close")]);
  await eventually(async () => await countConnections(server) === 0);
  for (const it of sessions) it.destroy();
});

test("a slow handler, a quiet stream and an upgraded socket are not idle", async () => {
  using server = await start(IDLE, async (request, response) => {
    if (request.url === "/stream") response.write("quiet, ");
    await sleep(2 * IDLE_MS);
    response.end("done");
  });
  server.on("upgrade", (_request, socket) => setTimeout(() => socket.end("done"), 2 * IDLE_MS));
  const answers = [["--http1.1"], ["--http2"], ["--http1.1", "-d", "a"], ["--http2", "-d", "a"]]
    .flatMap((args) => ["/", "/stream"].map((path) => fetchText(server, args, { path })));
  const upgraded = await connect(server);
  upgraded.write(UPGRADE);
  for (const answer of await Promise.all([...answers, upgraded.ended])) {
    assert.match(answer, /done$/);
  }
});

test("a peer that sends slowly is not idle", async () => {
  using server = await start(IDLE, async (request, response) => response.end(await text(request)));
  const client = await connect(server);
  client.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 30\r\n\r\n");
  for (let count = 0; count < 30; count++) client.write(await sleep(IDLE_MS / 15, "x"));
  await client.until(/x{30}/);
});

test("at maxConnections the open ones go on working, and the operator is told", async () => {
  using server = await start({ maxConnections: 2 });
  const [first, second] = [await connect(server), await connect(server)];
  const [lines, { error }] = [[], console];
  console.error = (line) => lines.push(line);
  try {
    for (let turn = 0; turn < 2; turn++) assert.equal(await (await connectPlain(server)).ended, "");
  } finally {
    console.error = error;
  }
  assert.deepEqual(lines, ["Connections are being refused: maxConnections (2) is reached"]);
  const dropped = once(server, "drop");
  await connectPlain(server);
  assert.equal((await dropped)[0].remoteAddress, "127.0.0.1");
  first.write(GET);
  await first.until(/hello/);
  second.end();
  await eventually(async () => await countConnections(server) === 1);
  assert.equal(await fetchText(server), "hello");
});

plainTest("the kernel probes a silent peer, unless keepAlive is false", HAS_PROC, async () => {
  const KEEP_ALIVE_TIMER = "02";
  const hex = (port) => port.toString(16).toUpperCase().padStart(4, "0");
  for (const keepAlive of [undefined, false]) {
    using server = await start({ keepAlive });
    const { localPort } = await connect(server);
    const row = RegExp(`:${hex(server.port)} \\w+:${hex(localPort)} \\w+ \\S+ (\\w+)`);
    const timer = () => readFileSync("/proc/net/tcp", "utf8").match(row)[1];
    await eventually(() => timer() === (keepAlive === false ? "00" : KEEP_ALIVE_TIMER));
  }
});
