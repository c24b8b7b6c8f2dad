// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash, randomBytes, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { PassThrough } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import {
  asNodeDoes,
  connect,
  connectDeaf,
  connectPlain,
  curl,
  fetchText,
  GET,
  hello,
  next,
  save,
  site,
  start,
  test,
  UPGRADE,
} from "./support.ts";

const MIB = 1 << 20;
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
const post = (length) => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n`;

/** Waits until a count has stopped growing, and gives it. */
async function settled(count) {
  for (let last = -1;; await sleep(150)) if (last === (last = count())) return last;
}

asNodeDoes("curl gets HTTP/1.1, with either version of TLS", async (start) => {
  using server = await start({}, (request, response) => {
    response.end(`${request.httpVersion} ${request.socket.getProtocol()} ${request.url}`);
  });
  assert.equal(await fetchText(server, [], { path: "/a?b" }), "1.1 TLSv1.3 /a?b");
  assert.equal(await fetchText(server, ["--tls-max", "1.2"]), "1.1 TLSv1.2 /");
});

test("requests are answered while a signer holds up another client", async () => {
  const held = [];
  const signer = {
    schemes: ["ecdsa_secp256r1_sha256"],
    sign: (message) =>
      new Promise((done) => held.push(() => done(sign("sha256", message, site.key)))),
  };
  using server = await start({ key: signer });
  const first = connect(server);
  await eventually(() => held.length === 1);
  const second = fetchText(server);
  await eventually(() => held.length === 2);
  held[0]();
  (await first).write(GET);
  await (await first).until(/hello$/);
  held[1]();
  assert.equal(await second, "hello");
});

asNodeDoes("one connection carries many requests, in turn or pipelined", async (start) => {
  let count = 0;
  using server = await start({}, (_request, response) => {
    const number = count++;
    setTimeout(() => response.end(`<${number}>`), number % 3);
  });
  const client = await connect(server);
  for (let turn = 0; turn < 3; turn++) {
    client.write(GET);
    await client.until(RegExp(`<${turn}>`));
  }
  client.write(GET.repeat(2000));
  const numbers = [...(await client.until(/<2002>$/)).matchAll(/<(\d+)>/g)].map((it) => +it[1]);
  assert.deepEqual(numbers, Array.from({ length: 2003 }, (_, number) => number));
});

test("writes of any size, kind and encoding arrive as they were written", async () => {
  let seed = 13;
  const below = (limit) => (seed = Math.imul(seed, 48271) >>> 1) % limit;
  const sizes = [0, 1, 100, 16_384, 21_845, 21_846, 65_535, 65_536, 65_537, 200_000];
  const kinds = [
    (size) => [randomBytes(size)],
    (size) => [new Uint8Array(randomBytes(size + 7)).subarray(7)],
    (size) => ["€".repeat(size), "utf8"],
    (size) => ["é😀".repeat(size >> 2), "utf16le"],
    (size) => ["ÿ".repeat(size), "latin1"],
    (size) => [randomBytes(size).toString("base64"), "base64"],
  ];
  const writes = Array.from({ length: 200 }, () => kinds[below(6)](sizes[below(10)]));
  using server = await start();
  server.on("upgrade", async (_request, socket) => {
    for (const write of writes) {
      if (below(4) === 0) await new Promise((resolve) => socket.write(...write, resolve));
      else socket.write(...write);
    }
    socket.end();
  });
  const client = await connect(server);
  client.write(UPGRADE);
  const expected = Buffer.concat(writes.map((write) => Buffer.from(...write)));
  assert.equal(digest(Buffer.from(await client.ended, "latin1")), digest(expected));
});

asNodeDoes("a large body goes up and comes back", async (start) => {
  using server = await start({}, (request, response) => request.pipe(response));
  const body = randomBytes(4 * MIB).toString("hex");
  const echo = await fetchText(server, ["--data-binary", `@${save("body", body)}`]);
  assert.equal(digest(echo), digest(body));
});

asNodeDoes("a client that does not read holds the handler back", async (start) => {
  const [chunk, total] = [Buffer.alloc(MIB / 4), 64 * MIB];
  let written = 0;
  using server = await start({}, async (_request, response) => {
    response.writeHead(200, { "content-length": total, connection: "close" });
    for (; written < total; written += chunk.length) {
      if (!response.write(chunk)) await once(response, "drain");
    }
    response.end();
  });
  const asked = once(server, "request");
  using client = await connectDeaf(server, GET);
  await asked;
  assert(await settled(() => written) < total / 2, `${written} bytes were taken`);
  let received = 0;
  for await (const bytes of client.readable) received += bytes.length;
  assert(received > total && received < total + 200);
});

asNodeDoes("a handler that does not read holds the client back", async (start) => {
  const total = 64 * MIB;
  using server = await start({}, () => {});
  const accepted = once(server, "connection");
  const client = await connect(server);
  client.write(post(total));
  client.write(Buffer.alloc(total));
  const [[tcp], [request, response]] = [await accepted, await once(server, "request")];
  assert(await settled(() => tcp.bytesRead) < MIB, `${tcp.bytesRead} bytes were read`);
  let received = 0;
  for await (const bytes of request) received += bytes.length;
  response.end(`got ${received}`);
  await client.until(RegExp(`got ${total}`));
});

test("an early answer reaches a client that is still sending", async () => {
  const body = "x".repeat(4 * MIB);
  using server = await start({}, (_request, response) => {
    response.writeHead(413, { connection: "close", "content-length": body.length }).end(body);
  });
  using client = await connectDeaf(server, post(8 * MIB));
  const parts = [];
  // It sends a little for each part that it reads, until long after the server has written all.
  for await (const bytes of client.readable) {
    parts.push(bytes);
    await client.write(new Uint8Array(100)).catch(() => {});
    if (parts.length % 8 === 0) await sleep(1);
  }
  assert(`${Buffer.concat(parts)}`.endsWith(`\r\n\r\n${body}`));
});

asNodeDoes("an upgraded socket carries bytes both ways, from the first", async (start) => {
  using server = await start();
  server.on("upgrade", (_request, socket, head) => {
    socket.write(`${socket.encrypted}:${head}`);
    socket.pipe(socket);
  });
  const client = await connect(server);
  client.write(`${UPGRADE}early`);
  await client.until(/early/);
  client.write(" late");
  await client.until(/late/);
  client.end();
  assert.equal(await client.ended, "true:early late");
});

asNodeDoes("an upgraded socket can be paused, read and piped", async (start) => {
  using server = await start();
  const client = await connect(server);
  client.write(UPGRADE);
  const [, socket] = await once(server, "upgrade");
  const parts = [];
  const take = (part) => (parts.push(part), socket.pause());
  socket.on("data", take);
  client.write("a");
  await eventually(() => parts.length === 1);
  client.write("b");
  await eventually(() => socket.readableLength === 1);
  assert.deepEqual([`${parts}`, `${socket.off("data", take).read()}`], ["a", "b"]);

  const body = randomBytes(2 * MIB).toString("hex");
  const slow = new PassThrough({ highWaterMark: 1 });
  client.end(body);
  let text = "";
  for await (const part of socket.pipe(slow)) text += await setImmediate(part);
  assert.equal(digest(text), digest(body));
});

asNodeDoes("Expect: 100-continue and CONNECT reach their listeners", async (start) => {
  using server = await start();
  server.on("checkContinue", (_request, response) => response.writeHead(403).end("no"));
  server.on("connect", ({ url }, socket) => socket.end(`to ${url}`));
  assert.equal(await fetchText(server, ["-H", "Expect: 100-continue", "-d", "body"]), "no");
  const client = await connect(server);
  client.write("CONNECT a.test:1 HTTP/1.1\r\nHost: a.test:1\r\n\r\n");
  assert.equal(await client.ended, "to a.test:1");
});

asNodeDoes("bad HTTP gets 400, or goes to clientError", async (start) => {
  using server = await start({ maxHeaderSize: 1000 });
  const answerTo = async (text) => {
    const client = await connect(server);
    client.write(text);
    return client.ended;
  };
  assert.match(await answerTo("?\r\n\r\n"), /^HTTP\/1.1 400/);
  assert.match(await answerTo(`GET /${"a".repeat(2000)} HTTP/1.1\r\n\r\n`), /^HTTP\/1.1 431/);
  server.on("clientError", (error, socket) => socket.end(error.code));
  assert.equal(await answerTo("?\r\n\r\n"), "HPE_INVALID_METHOD");
});

asNodeDoes("a client that leaves in mid-request aborts it", async (start) => {
  using server = await start({}, () => {});
  for (const leave of ["end", "destroy"]) {
    const client = await connect(server);
    client.write(`${post(10)}half`);
    const [request, response] = await once(server, "request");
    const outcome = Promise.all([once(request.resume(), "error"), next(response, "close")]);
    client[leave]();
    assert.equal((await outcome)[0][0].code, "ECONNRESET");
    assert.deepEqual([request.complete, response.writableFinished], [false, false]);
  }
});

asNodeDoes("a response that is destroyed does not look whole", async (start) => {
  using server = await start({}, (_request, response) => {
    response.write("half", () => response.destroy());
  });
  const { code, stdout } = await curl(server);
  assert.deepEqual([stdout, code === 0], ["half", false]);
});

test("a damaged record ends its connection with a clientError, and no other", async () => {
  using server = await start({}, hello);
  const accepted = once(server, "connection");
  const client = await connect(server);
  client.write(GET);
  await client.until(/hello/);
  const failed = next(server, "clientError");
  assert(await staysPending(failed));
  (await accepted)[0].emit("data", Buffer.from([23, 3, 3, 0, 20, ...Array(20).fill(1)]));
  assert.equal((await failed)[0].code, "TLS_PROTOCOL");
  await client.ended;
  assert.equal(await fetchText(server), "hello");
});

test("a stream that is emitted as a connection is served", async () => {
  using server = await start();
  const front = createServer((socket) => server.emit("connection", socket)).listen(0, "127.0.0.1");
  await once(front, "listening");
  assert.equal(await fetchText(front.address()), "hello");
  (await connectPlain(front.address())).destroy();
  await once(front.close(), "close");
});
