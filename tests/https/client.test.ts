// @ts-nocheck: tests are untyped
// `connect` and `Agent`, against the runtime's own servers.

import assert from "node:assert/strict";
import { once } from "node:events";
import https from "node:https";
import net from "node:net";
import { dirname } from "node:path";
import { text } from "node:stream/consumers";
import { Agent, connect, makeCertificate, TlsContext } from "../../src/tls/mod.ts";
import { freePort, listen } from "../cooperative/servers.ts";
import { passScenario } from "../support/scenario.ts";
import { credentials } from "../tls/support.ts";
import { gather, GET, hello, next, save, site, start, test } from "./support.ts";

const alice = await credentials("P-256", { hostnames: ["alice"] });
const stranger = await makeCertificate();
const to = ({ port }, options) => ({ host: "127.0.0.1", port, ...options });
const startTheirs = (options, listener = hello) => start(options, listener, https.createServer);
const failureOf = async (socket) => (await once(socket, "error"))[0];

async function get(server, options) {
  const [response] = await once(https.get(to(server, options)), "response");
  const { socket } = response;
  return { socket, resumed: socket.isSessionReused(), body: await text(response) };
}

test("connect() holds what is written until the server is verified", async () => {
  using server = await startTheirs();
  const events = [];
  const options = { ca: site.ca, servername: "localhost", ALPNProtocols: ["http/1.1"] };
  const socket = gather(connect(to(server, options), () => events.push("secureConnect")));
  socket.on("connect", () => events.push("connect")).on("keylog", () => events.push("keylog"));
  assert.deepEqual([socket.connecting, socket.authorized], [true, false]);
  socket.write(GET);
  await socket.until(/hello/);
  assert.deepEqual([...new Set(events)], ["connect", "keylog", "secureConnect"]);
  const { authorized, servername, remotePort } = socket;
  assert.deepEqual([authorized, servername, remotePort], [true, "localhost", server.port]);
  assert.match(socket.getPeerCertificate().subjectaltname, /localhost/);
  socket.destroy();
});

test("connect() sends nothing to a server that fails a check", async () => {
  let requests = 0;
  using server = await startTheirs({}, () => requests++);
  const pinned = Object.assign(new Error("another key"), { code: "PINNED" });
  const cases = [
    [{ requestCert: true }, "CERTIFICATE_UNTRUSTED"],
    [{ ca: stranger.ca }, "CERTIFICATE_UNTRUSTED"],
    [{ ca: [] }, "CERTIFICATE_UNTRUSTED"],
    [{ ca: site.ca, servername: "shop.test", checkServerIdentity() {} }, "CERTIFICATE_WRONG_NAME"],
    [{ ca: site.ca, checkServerIdentity: (_name, { raw }) => raw && pinned }, "PINNED"],
    [{ ca: site.ca, checkServerIdentity: () => JSON.parse("") }, "PEER_REJECTED"],
    [{ ca: site.ca, verifyPeer: () => false }, "PEER_REJECTED"],
  ];
  for (const [options, code] of cases) {
    const socket = connect(to(server, options));
    const written = new Promise((resolve) => socket.write(GET, resolve));
    assert.equal((await failureOf(socket)).code, code);
    assert(await written instanceof Error);
  }
  assert.equal(requests, 0);
});

test("connect() reports a refused port, a timeout and an abort as Node does", async () => {
  assert.equal((await failureOf(connect(to({ port: await freePort() })))).code, "ECONNREFUSED");
  await using silent = await listen();
  const aborter = new AbortController();
  const socket = connect(to(silent, { timeout: 20, signal: aborter.signal }));
  await once(socket, "timeout");
  const failure = failureOf(socket);
  aborter.abort();
  assert.equal((await failure).name, "AbortError");
  assert.deepEqual(await next(connect(to(silent)).destroy(), "close"), [false]);
  const late = await failureOf(connect(to(silent, { handshakeTimeout: 20 })));
  assert.equal(late.code, "HANDSHAKE_TIMEOUT");
});

test("connect() takes a socket, and resumes through a context", async () => {
  using server = await start();
  const verifyPeer = () => new Promise((resolve) => setTimeout(resolve, 20, true));
  using context = new TlsContext({ caCerts: [site.ca], verifyPeer });
  for (const resumed of [false, true]) {
    const tcp = net.connect(server.port, "127.0.0.1");
    if (resumed) await once(tcp, "connect");
    const socket = connect({ socket: tcp, servername: "localhost", context });
    socket.write("GET / HTTP/1.0\r\n\r\n");
    assert.match(await text(socket), /hello$/);
    assert.equal(socket.isSessionReused(), resumed);
  }
});

test("a client refuses by name what it would otherwise ignore", async () => {
  const refused = {
    rejectUnauthorized: false,
    ciphers: "HIGH",
    secureContext: {},
    secureOptions: 1,
    requestOCSP: true,
    pskCallback() {},
    serverName: "shop.test",
  };
  using server = await startTheirs();
  const agent = new Agent({ ca: site.ca });
  for (const [name, value] of Object.entries(refused)) {
    const error = { name: "TypeError", message: RegExp(`^${name}.* is not supported: `) };
    assert.throws(() => connect(to(server, { [name]: value })), error);
    assert.throws(() => new Agent(Object.create({ [name]: value })), error);
    await assert.rejects(get(server, { agent, [name]: value }), error);
  }
  assert.throws(() => new Agent({ ca: site.ca, caCerts: [] }), /ca cannot be used with caCerts/);
  await assert.rejects(get(server, { agent, ca: stranger.ca }), /ca differs from its agent's/);
});

test("an agent keeps connections alive, and a signer signs once for many", async () => {
  using server = await startTheirs({ requestCert: true, ca: alice.ca });
  for (const keepAlive of [true, false]) {
    let [signatures, lines] = [0, 0];
    const sign = (...request) => (signatures++, alice.signer.sign(...request));
    const key = { ...alice.signer, sign };
    const agent = new Agent({ ca: site.ca, cert: alice.cert, key, keepAlive });
    agent.on("keylog", () => lines++);
    assert(agent instanceof https.Agent);
    const [first, second] = [await get(server, { agent }), await get(server, { agent })];
    assert.deepEqual([first.body, second.body, signatures], ["hello", "hello", 1]);
    assert.deepEqual([first.socket === second.socket, second.resumed], [keepAlive, !keepAlive]);
    assert(lines > 0);
    agent.destroy();
  }
});

test("requests share a connection only if their options for TLS are the same", async () => {
  const whoIs = ({ socket }, response) => response.end(`${socket.authorized}`);
  using server = await start({ requestCert: true, rejectUnauthorized: false, ca: alice.ca }, whoIs);
  const agent = new Agent({ keepAlive: true });
  const own = () => ({ agent, ca: [site.ca], cert: alice.cert, key: alice.signer });
  const [first, second] = [await get(server, own()), await get(server, own())];
  assert.deepEqual([first.body, first.socket === second.socket], ["true", true]);
  assert.equal((await get(server, { agent, ca: site.ca })).body, "false");
  await assert.rejects(get(server, { agent }), { code: "CERTIFICATE_UNTRUSTED" });
  const checkServerIdentity = () => new Error("another key");
  await assert.rejects(get(server, { ...own(), checkServerIdentity }), /another key/);
  agent.destroy();
});

test("an agent carries large bodies both ways, for queued requests", async () => {
  using server = await startTheirs({}, (request, response) => request.pipe(response));
  const agent = new Agent({ ca: site.ca, keepAlive: true, maxSockets: 2 });
  await Promise.all([..."abcde"].map(async (letter) => {
    const body = letter.repeat(1 << 20);
    const request = https.request(to(server, { agent, method: "POST" })).end(body);
    assert(await text((await once(request, "response"))[0]) === body);
  }));
  agent.destroy();
});

test("a client trusts what the runtime does, or what the system does", async () => {
  using server = await startTheirs();
  const [own, other] = [save("0123abcd.0", site.ca), save("other.pem", stranger.ca)];
  const damaged = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
  const base = { PORT: `${server.port}`, NODE_EXTRA_CA_CERTS: "", SSL_CERT_DIR: "" };
  const cases = [
    [{ SSL_CERT_FILE: other }, /^runtime false system false/],
    [{ SSL_CERT_FILE: other, NODE_EXTRA_CA_CERTS: own }, /^runtime true system true/],
    [{ SSL_CERT_FILE: save("bundle.pem", damaged + site.ca) }, /system true/],
    [{ SSL_CERT_FILE: other, SSL_CERT_DIR: dirname(own) }, /system true/],
    [{ SSL_CERT_FILE: other, DENO_CERT: own }, /system false/],
  ];
  const file = new URL("./scenarios/trust.ts", import.meta.url);
  for (const [env, expected] of cases) {
    assert.match(await passScenario(file, "", { env: { ...base, ...env } }), expected);
  }
});

test("an agent presents its renewed certificate to a request with options of its own", async () => {
  const bob = await credentials("P-256", { hostnames: ["bob"] });
  const checking = { requestCert: true, ca: [alice.ca, bob.ca] };
  const naming = ({ socket }, response) => response.end(socket.getPeerCertificate().subjectaltname);
  using server = await startTheirs(checking, naming);
  const agent = new Agent({ ca: site.ca, cert: alice.cert, key: alice.key });
  const options = { agent, checkServerIdentity() {} };
  assert.match((await get(server, options)).body, /alice/);
  await agent.context.setCertificate({ cert: bob.cert, key: bob.key });
  assert.match((await get(server, options)).body, /bob/);
});

test("a request that is refused does not hold up those behind it", async () => {
  using server = await startTheirs();
  const agent = new Agent({ ca: site.ca, maxTotalSockets: 1 });
  const first = get(server, { agent });
  const refused = get(server, { agent, rejectUnauthorized: false });
  const last = get(server, { agent, servername: "localhost" });
  await assert.rejects(refused, /rejectUnauthorized/);
  assert.deepEqual([(await first).body, (await last).body], ["hello", "hello"]);
});
