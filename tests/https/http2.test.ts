// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http2 from "node:http2";
import { text } from "node:stream/consumers";
import { createServer } from "../../src/tls/mod.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import {
  as,
  clientOptions,
  connect,
  countConnections,
  fetchText,
  H2,
  listening,
  next,
  save,
  SERVER,
  start,
  test,
  user,
} from "./support.ts";

function session(server) {
  const client = http2.connect(`https://127.0.0.1:${server.port}`, clientOptions(server));
  return Object.assign(client.on("error", () => {}), { [Symbol.dispose]: () => client.destroy() });
}

test("ALPN chooses the version, and a request's socket is the same in both", async () => {
  using server = await start({ ...H2, requestCert: true, ca: user.ca }, (request, response) => {
    const { encrypted, authorized, remoteAddress, servername, alpnProtocol } = request.socket;
    const name = request.socket.getPeerCertificate().subject.CN;
    const seen = [request.httpVersion, alpnProtocol, encrypted, authorized, remoteAddress];
    response.end([...seen, servername, name].join(" "));
  });
  const rest = "true true 127.0.0.1 localhost alice";
  assert.equal(await fetchText(server, [...as(user), "--http2"]), `2.0 h2 ${rest}`);
  assert.equal(await fetchText(server, [...as(user), "--http1.1"]), `1.1 http/1.1 ${rest}`);
});

test("many streams share a connection, and large bodies pass", async () => {
  using server = await start(H2, (request, response) => request.pipe(response));
  using client = session(server);
  const bodies = Array.from({ length: 50 }, (_, index) => `${index}`.repeat(1000 * index));
  const echoes = bodies.map((body) => text(client.request({ ":method": "POST" }).end(body)));
  assert.deepEqual(await Promise.all(echoes), bodies);
  assert.equal(await countConnections(server), 1);
  const body = randomBytes(2 << 20).toString("hex");
  assert(await fetchText(server, ["--data-binary", `@${save("body", body)}`]) === body);
});

test("a client that does not read holds the handler back", async () => {
  const [chunk, total] = [Buffer.alloc(1 << 16), 16 << 20];
  let written = 0;
  using server = await start(H2, async (_request, response) => {
    for (; written < total; written += chunk.length) {
      if (!response.write(chunk)) await once(response, "drain");
    }
    response.end();
  });
  using client = session(server);
  const stream = client.request().pause();
  await once(stream, "response");
  await sleep(200);
  assert(written < total / 2, `${written} bytes were taken`);
  assert.equal((await text(stream)).length, total);
});

test("the events and settings of node:http2 work", async () => {
  const options = { ...SERVER, ...H2, settings: { maxConcurrentStreams: 7 } };
  using server = await listening(createServer(options));
  server.on("stream", (stream, headers) => {
    stream.respond({ ":status": 200 });
    stream.end(`${headers[":path"]} ${stream.session.encrypted} ${stream.session.alpnProtocol}`);
  });
  const opened = once(server, "session");
  using client = session(server);
  assert.equal(await text(client.request({ ":path": "/raw" })), "/raw true h2");
  assert.equal(client.remoteSettings.maxConcurrentStreams, 7);
  assert.equal((await opened)[0].socket.servername, "localhost");
  assert.throws(() => createServer({ ...options, settings: 7 }), { code: "ERR_INVALID_ARG_TYPE" });
});

test("a client that chose h2 and speaks something else ends only its own connection", async () => {
  using server = await start(H2);
  const client = await connect(server, { ALPNProtocols: ["h2"] });
  client.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
  await client.ended;
  assert.equal(await fetchText(server), "hello");
  await eventually(async () => await countConnections(server) === 0);
});

test("a client that leaves closes its responses", async () => {
  using server = await start(H2, () => {});
  using client = session(server);
  client.request().on("error", () => {});
  const closed = next((await once(server, "request"))[1], "close");
  client.destroy();
  await closed;
  await eventually(async () => await countConnections(server) === 0);
});

test("close() ends idle sessions, and lets streams finish", async () => {
  using server = await start(H2, () => {});
  using idle = session(server);
  await once(idle, "remoteSettings");
  using busy = session(server);
  const answer = text(busy.request());
  const [, response] = await once(server, "request");
  const closed = once(server.close(), "close");
  await next(idle, "close");
  assert(await staysPending(closed));
  response.end("finished");
  assert.equal(await answer, "finished");
  await closed;
});

test("closeIdleConnections(), closeAllConnections() and setTimeout() reach sessions", async () => {
  using server = await start(H2, () => {});
  using idle = session(server);
  await once(idle, "remoteSettings");
  using busy = session(server);
  busy.request().on("error", () => {}).resume();
  await once(server, "request");
  const cut = next(busy, "close");
  server.closeIdleConnections();
  await next(idle, "close");
  assert(await staysPending(cut));
  server.closeAllConnections();
  await cut;
  using quiet = session(server.setTimeout(50));
  await next(quiet, "close");
});
