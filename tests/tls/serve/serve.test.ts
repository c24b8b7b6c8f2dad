// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { serve, TlsContext } from "../../../src/tls/mod.ts";
import { throwError } from "../../support/assertions.ts";
import { test } from "../../support/harness.ts";
import { eventually, holdings, sleep, staysPending } from "../../support/resources.ts";
import { passScenario } from "../../support/scenario.ts";
import {
  CLIENT,
  credentials,
  encode,
  GET,
  heldSigner,
  httpsServer,
  LOOPBACK,
  readText,
  request,
  SERVER,
  site,
} from "../support.ts";

const scenarios = new URL("../scenarios/resources.ts", import.meta.url);
const PROTOCOLS = { "http/1.1": { http2: false }, "h2": { http1: false } };
const hello = () => new Response("hello");

for (const [protocol, only] of Object.entries(PROTOCOLS)) {
  test(`${protocol} requests have an https URL, in copies too`, async () => {
    await using server = httpsServer((request, { tls }) =>
      Response.json([request.url, request.clone().url, new Request(request).url, tls.alpnProtocol])
    );
    using client = Deno.createHttpClient({ ...CLIENT, ...only });
    const url = `${server.url}path?query`;
    assert.deepEqual(await (await fetch(url, { client })).json(), [url, url, url, protocol]);
  });

  test(`${protocol} carries large bodies both ways, on many connections`, async () => {
    await using server = httpsServer(async (request) => new Response(await request.bytes()));
    await Promise.all(Array.from({ length: 8 }, async (_, index) => {
      using client = Deno.createHttpClient({ ...CLIENT, ...only });
      const body = randomBytes(index * 1_000_003);
      const response = await fetch(server.url, { client, method: "POST", body });
      assert.ok(body.equals(await response.bytes()));
    }));
  });

  test(`${protocol} streams a body as it is made, and stops when the client goes`, async () => {
    const cancelled = Promise.withResolvers();
    let source;
    const body = new ReadableStream({
      start: (it) => void (source = it),
      cancel: cancelled.resolve,
    });
    await using server = httpsServer(() => new Response(body));
    using client = Deno.createHttpClient({ ...CLIENT, ...only });
    source.enqueue(encode("first"));
    const reader = (await fetch(server.url, { client })).body.getReader();
    assert.deepEqual((await reader.read()).value, encode("first"));
    source.enqueue(encode("second"));
    assert.deepEqual((await reader.read()).value, encode("second"));
    await reader.cancel();
    await cancelled.promise;
  });

  test(`shutdown lets a ${protocol} request finish, and gives everything back`, async () => {
    const before = holdings();
    const [arrived, answer] = [Promise.withResolvers(), Promise.withResolvers()];
    const server = httpsServer(() => (arrived.resolve(), answer.promise));
    const client = Deno.createHttpClient({ ...CLIENT, ...only });
    const response = fetch(server.url, { client });
    await arrived.promise;
    const stopping = server.shutdown();
    assert.ok(await staysPending(stopping));
    await assert.rejects(Deno.connect(server.addr), Deno.errors.ConnectionRefused);
    answer.resolve(new Response(new Uint8Array(20 << 20)));
    assert.equal((await (await response).bytes()).length, 20 << 20);
    await Promise.all([stopping, server.finished, server.shutdown()]);
    client.close();
    await eventually(() => holdings().fds <= before.fds);
  });
}

test("the handler gets the true peer and its certificate, whatever it claims", async () => {
  const verifyPeer = () => sleep(20, true);
  await using server = httpsServer(
    (_, { remoteAddr, tls }) => Response.json([remoteAddr, tls.peerCertificates.length]),
    { clientCaCerts: [site.ca], verifyPeer },
  );
  const claim = GET.replace("\r\n", "\r\nX-Forwarded-For: 192.0.2.1\r\n");
  await Promise.all(Array.from({ length: 30 }, async () => {
    using connection = await request(server, claim, SERVER);
    const body = (await readText(connection)).split("\r\n\r\n")[1];
    assert.deepEqual(JSON.parse(body), [{ ...connection.localAddr }, 1]);
  }));
});

test("a client that does not read holds its response back", async () => {
  let made = 0;
  const pull = (source) => source.enqueue(new Uint8Array(1 << 20).fill(made++));
  await using server = httpsServer(() => new Response(new ReadableStream({ pull })));
  using _connection = await request(server);
  await eventually(async () => made > 0 && made === await sleep(200).then(() => made));
  assert.ok(made < 64, `${made} MiB were made`);
});

test("a response that closes the connection arrives whole, with close_notify", async () => {
  await using server = httpsServer(() => new Response("x".repeat(3_000_000)));
  using connection = await request(server, "GET / HTTP/1.0\r\n\r\n");
  const response = await new Response(connection.readable).text();
  assert.equal(response.split("\r\n\r\n")[1].length, 3_000_000);
});

test("links that end in any way give their fds back", async () => {
  await using server = httpsServer(hello);
  const before = holdings().fds;
  const context = new TlsContext(CLIENT);
  const endings = [
    (connection) => connection.close(),
    (_, tcp) => tcp.close(),
    (connection) => connection.write(encode(GET)).then(() => connection.close()),
    (connection, tcp) =>
      tcp.write(new Uint8Array(99)).then(() => sleep(5)).then(() => connection.close()),
  ];
  for (const end of Array(10).fill(endings).flat()) {
    const tcp = await Deno.connect(server.addr);
    const connection = context.connect(tcp, { serverName: "localhost" });
    await connection.write(encode(GET));
    assert.match(await readText(connection), /hello$/);
    await end(connection, tcp);
  }
  await eventually(() => holdings().fds <= before);
});

test("clients that vanish as their handshake ends harm nobody", async () => {
  let verified = 0;
  const verifyPeer = () => sleep(20).then(() => ++verified > 0);
  await using server = httpsServer(hello, { verifyPeer });
  const before = holdings().fds;
  await Promise.all(Array.from({ length: 20 }, async () => {
    using tcp = await Deno.connect(server.addr);
    await new TlsContext(CLIENT).connect(tcp, { serverName: "localhost" }).handshake();
  }));
  await eventually(() => verified === 20 && holdings().fds <= before);
  using connection = await request(server);
  assert.match(await readText(connection), /hello$/);
});

test("a server that runs out of fds at any point recovers", () => passScenario(scenarios, "noFds"));

test("info.completed resolves once the response is sent", async () => {
  const [arrived, answer] = [Promise.withResolvers(), Promise.withResolvers()];
  await using server = httpsServer((_, { completed }) => {
    arrived.resolve({ completed });
    return answer.promise;
  });
  using _connection = await request(server);
  const { completed } = await arrived.promise;
  const wasPending = await staysPending(Promise.resolve(completed));
  answer.resolve(hello());
  await completed;
  assert.ok(wasPending);
});

test("shutdown loses nothing of a response to a slow client that keeps sending", async () => {
  const size = 6 << 20;
  const server = httpsServer(() => new Response(new Uint8Array(size)));
  using connection = await request(server);
  let received = (await readText(connection)).split("\r\n\r\n")[1].length;
  const stopping = server.shutdown();
  const buffer = new Uint8Array(64 * 1024);
  // As HTTP/2 acknowledges what it reads.
  for (let count; (count = await connection.read(buffer)) !== null; received += count) {
    await connection.write(encode("\r\n"));
    await sleep(20);
  }
  assert.equal(received, size);
  connection.close();
  await stopping;
});

test("shutdown lets an upload finish or give up, and turns new ones away", async () => {
  const POST = "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 4\r\n\r\nab";
  let arrivals = 0;
  const server = httpsServer(async (request) => {
    arrivals++;
    return new Response(await request.text().catch(() => "cut"));
  });
  using upload = await request(server, POST);
  using quitter = await request(server, POST);
  using late = await request(server);
  await readText(late);
  await eventually(() => arrivals === 3);
  const stopping = server.shutdown();
  await late.write(encode(`${POST}cd`));
  assert.match(await readText(late), /^HTTP\/1.1 503/);
  quitter.close();
  await upload.write(encode("cd"));
  assert.match(await readText(upload), /abcd$/);
  await stopping;
});

test("shutdown closes idle and unfinished connections", async () => {
  const key = heldSigner();
  const server = httpsServer(hello);
  using idle = await request(server);
  await readText(idle);
  server.context.setCertificate({ ...SERVER, key });
  const paused = assert.rejects(request(server), { code: "CONNECTION_CUT" });
  await eventually(() => key.requests.length === 1);
  await Promise.all([server.shutdown(), paused]);
  assert.deepEqual([await readText(idle), key.requests[0].signal.aborted], [null, true]);
});

test("shutdown tells a WebSocket that the server is going away", async () => {
  const server = httpsServer((request) => Deno.upgradeWebSocket(request).response);
  using client = Deno.createHttpClient(CLIENT);
  const socket = new WebSocket(server.url, { client });
  await new Promise((resolve) => socket.onopen = resolve);
  const closed = new Promise((resolve) => socket.onclose = resolve);
  await server.shutdown();
  assert.equal((await closed).code, 1001);
});

test("the signal cuts every connection, also during a shutdown", async () => {
  for (const isShuttingDown of [false, true]) {
    const aborter = new AbortController();
    const endless = () =>
      new Response(new ReadableStream({ start: (it) => it.enqueue(encode("x")) }));
    const server = httpsServer(endless, { signal: aborter.signal });
    using connection = await request(server);
    await readText(connection);
    if (isShuttingDown) assert.ok(await staysPending(server.shutdown()));
    aborter.abort();
    await server.finished;
    await assert.rejects(new Response(connection.readable).text(), { code: "CONNECTION_CUT" });
  }
  await httpsServer(hello, { signal: AbortSignal.abort() }).finished;
});

test("onError answers for a handler that throws", async () => {
  const onError = (error) => new Response(error.message, { status: 502 });
  await using server = httpsServer(() => throwError("broken"), { onError });
  using connection = await request(server);
  assert.match(await readText(connection), /^HTTP\/1.1 502.*broken$/s);
});

test("with no hook, a signer's failure is logged and a client's is not", async (t) => {
  const logged = t.mock.method(console, "error", () => {});
  await using server = httpsServer(hello);
  await assert.rejects(request(server, GET, { caCerts: [] }), { code: "CERTIFICATE_UNTRUSTED" });
  server.context.setCertificate({ ...SERVER, key: (await credentials()).signer });
  await assert.rejects(request(server), { code: "TLS_ALERT" });
  logged.mock.restore();
  assert.match(logged.mock.calls.map((call) => call.arguments).join("\n"), /^.*not a signature.*$/);
});

test("a server that cannot start says why, and holds nothing", async () => {
  await using server = httpsServer(hello);
  const before = holdings().fds;
  assert.throws(() => httpsServer(hello, server.addr), Deno.errors.AddrInUse);
  assert.throws(() => serve(LOOPBACK, hello), /needs cert and key/);
  assert.throws(() => serve({ ...LOOPBACK, ...SERVER }), /handler/);
  assert.ok(holdings().fds <= before);
});

test("an unref'd server lets the process exit", () => passScenario(scenarios, "unref"));

test("DENO_SERVE_ADDRESS does not move the plaintext side, nor stop it", async () => {
  // The second is kept for documentation, and so cannot be bound.
  for (const DENO_SERVE_ADDRESS of ["tcp:127.0.0.2:0", "tcp:203.0.113.1:0"]) {
    const env = { DENO_SERVE_ADDRESS };
    await passScenario(new URL("../scenarios/serve.ts", import.meta.url), "once", { env });
  }
});

test("a request that names no host has the server's own port in its URL", async () => {
  await using server = httpsServer((request) => new Response(request.url));
  using connection = await request(server, "GET /path HTTP/1.0\r\n\r\n");
  const [, url] = (await readText(connection)).split("\r\n\r\n");
  assert.equal(url, `https://localhost:${server.addr.port}/path`);
});
