// @ts-nocheck: tests are untyped
// Node's names for options, and what a request's socket shows.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { BlockList } from "node:net";
import { dirname, join } from "node:path";
import { createServer, makeCertificate, TlsContext } from "../../src/tls/mod.ts";
import { execute } from "../support/scenario.ts";
import {
  as,
  asNodeDoes,
  connect,
  connectPlain,
  curl,
  fetchText,
  GET,
  next,
  save,
  SERVER,
  site,
  start,
  test,
  user,
} from "./support.ts";

const stranger = await makeCertificate({ hostnames: ["mallory"] });

function whoIs({ socket }, response) {
  const { authorized, authorizationError } = socket;
  response.end(`${authorized} ${socket.getPeerCertificate().subject?.CN} ${authorizationError}`);
}

asNodeDoes("a request's socket shows the connection", async (start) => {
  using server = await start();
  const ciphers = "ECDHE-ECDSA-AES128-GCM-SHA256";
  const client = await connect(server, { ALPNProtocols: ["http/1.1"] });
  client.write(GET);
  const [{ socket }] = await once(server, "request");
  const expected = {
    encrypted: true,
    authorized: false,
    authorizationError: null,
    servername: "localhost",
    alpnProtocol: "http/1.1",
    remoteAddress: "127.0.0.1",
    remotePort: client.localPort,
    remoteFamily: "IPv4",
    localAddress: "127.0.0.1",
    localPort: server.port,
    readyState: "open",
    bytesRead: GET.length,
    bytesWritten: (await client.until(/hello/)).length,
  };
  for (const [name, value] of Object.entries(expected)) assert.equal(socket[name], value, name);
  assert.deepEqual({ ...socket.address() }, { ...server.address() });
  assert.deepEqual([socket.getPeerCertificate(), socket.getPeerX509Certificate()], [{}, undefined]);
  assert.equal(socket.setNoDelay(true).setKeepAlive(true).unref().ref(), socket);
  assert.equal(socket.isSessionReused(), false);
  const closed = next(socket, "close");
  client.end();
  assert.deepEqual(await closed, [false]);
  assert.equal(socket.remoteAddress, "127.0.0.1");

  const seen = next(server, "request").then((
    [{ socket }],
  ) => [socket.alpnProtocol, socket.getCipher()]);
  await fetchText(server, ["--no-alpn", "--tls-max", "1.2", "--ciphers", ciphers]);
  const standardName = "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256";
  assert.deepEqual(await seen, [false, { name: ciphers, standardName, version: "TLSv1.2" }]);
});

asNodeDoes("requestCert with ca lets in only that authority's clients", async (start) => {
  using server = await start({ requestCert: true, ca: Buffer.from(user.ca) }, whoIs);
  const seen = next(server, "request").then(([{ socket }]) => [
    socket.getPeerCertificate(true).fingerprint256,
    socket.getPeerX509Certificate().fingerprint256,
  ]);
  assert.equal(await fetchText(server, as(user)), "true alice null");
  assert.deepEqual(await seen, Array(2).fill(new X509Certificate(user.cert).fingerprint256));
  for (const args of [[], as(stranger)]) assert.notEqual((await curl(server, args)).code, 0);
});

asNodeDoes("rejectUnauthorized: false lets in a client with no certificate", async (start) => {
  using server = await start(
    { requestCert: true, rejectUnauthorized: false, ca: [user.ca] },
    whoIs,
  );
  assert.equal(await fetchText(server, as(user)), "true alice null");
  assert.equal(await fetchText(server), "false undefined UNABLE_TO_GET_ISSUER_CERT");
});

test("a bad certificate is refused even with rejectUnauthorized: false", async () => {
  using server = await start({ requestCert: true, rejectUnauthorized: false, ca: user.ca });
  const heard = next(server, "tlsClientError");
  assert.notEqual((await curl(server, as(stranger))).code, 0);
  assert.equal((await heard)[0].code, "CERTIFICATE_UNTRUSTED");
});

asNodeDoes("ca without requestCert asks for nothing, and completes the chain", async (start) => {
  const folder = dirname(save("extensions", "subjectAltName=DNS:localhost"));
  const issue = async (name, ...args) => {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
    const command = `req -x509 ${key} -subj /CN=${name} -out ${name}.pem`.split(" ");
    const { code, stderr } = await execute("openssl", [...command, ...args], { cwd: folder });
    assert.equal(code, 0, stderr);
    return readFileSync(join(folder, `${name}.pem`));
  };
  const by = (name) => ["-CA", `${name}.pem`, "-CAkey", `${name}.key`];
  const root = await issue("root");
  const [upper, lower] = [
    await issue("upper", ...by("root")),
    await issue("lower", ...by("upper")),
  ];
  const leaf = ["subjectAltName=DNS:localhost", "basicConstraints=CA:FALSE"];
  const cert = await issue("leaf", ...by("lower"), ...leaf.flatMap((it) => ["-addext", it]));
  const key = readFileSync(join(folder, "leaf.key"));
  using server = await start({ cert, key, ca: [user.ca, `${upper}${root}`, lower] }, whoIs);
  assert.equal(await fetchText(server, as(user), { ca: root }), "false undefined null");

  using mutual = await start({ requestCert: true, ca: root }, ({ socket }, response) => {
    const { subject, issuerCertificate: issuer } = socket.getPeerCertificate(true);
    response.end([subject.CN, issuer.subject.CN, issuer.issuerCertificate.subject.CN].join());
  });
  const chained = { cert: `${cert}${lower}${upper}`, key };
  assert.equal(await fetchText(mutual, as(chained)), "leaf,lower,upper");
});

asNodeDoes("ALPNProtocols and the key take each of Node's forms", async (start) => {
  for (const ALPNProtocols of [["b", "http/1.1"], Buffer.from("\x01b\x08http/1.1")]) {
    const options = { ALPNProtocols, cert: [site.cert], key: [{ pem: site.key }], crl: undefined };
    using server = await start({ ...options, ca: null, ciphers: undefined });
    assert.equal((await connect(server, { ALPNProtocols: ["a", "b"] })).alpnProtocol, "b");
  }
});

asNodeDoes(
  "setSecureContext() changes the certificate and ca of new connections",
  async (start) => {
    const renewed = await makeCertificate();
    using server = await start({ requestCert: true, ca: user.ca }, whoIs);
    const open = await connect(server, { cert: user.cert, key: user.key });
    assert.throws(() => server.setSecureContext({ cert: renewed.cert, key: site.key }));
    assert.equal(await fetchText(server, as(user)), "true alice null");
    server.setSecureContext({ cert: renewed.cert, key: renewed.key, ca: stranger.ca });
    assert.equal(await fetchText(server, as(stranger), { ca: renewed.ca }), "true mallory null");
    for (const args of [[], as(user)]) {
      assert.notEqual((await curl(server, args, { ca: renewed.ca })).code, 0);
    }
    open.write(GET);
    await open.until(/true alice/);
  },
);

test("this entry's own options work, an inherited verifyPeer too", async () => {
  class Options {
    clientCaCerts = [user.ca, stranger.ca];
    lookupCertificate = (name) => name === "localhost" ? SERVER : undefined;
    verifyPeer({ peerCertificates: [der] }) {
      return new X509Certificate(der).subject === "CN=alice";
    }
  }
  const server = createServer(new Options(), whoIs);
  await once(server.listen(0, "127.0.0.1"), "listening");
  assert.equal(await fetchText(server.address(), as(user)), "true alice null");
  assert.match((await curl(server.address(), as(stranger))).stderr, /access denied/);
  await once(server.close(), "close");
});

test("servers share a context, whose certificate can be replaced", async () => {
  const renewed = await makeCertificate();
  using context = new TlsContext(SERVER);
  using server = await start({ context, cert: undefined, key: undefined });
  assert.equal(server.context, context);
  context.setCertificate(renewed);
  assert.equal(await fetchText(server, [], { ca: renewed.ca }), "hello");
  assert.throws(
    () => createServer({ context, requestCert: true }),
    /^TypeError: requestCert cannot/,
  );
});

test("an ACME challenge ends with its handshake", async () => {
  using server = await start({ ALPNProtocols: ["http/1.1", "acme-tls/1"] });
  let served = 0;
  server.on("secureConnection", () => served++);
  const client = await connect(server, { ALPNProtocols: ["acme-tls/1"] });
  client.write(GET);
  assert.deepEqual([await client.ended, served], ["", 0]);
});

test("blockList is kept on every runtime", async () => {
  const blockList = new BlockList();
  using server = await start({ blockList });
  assert.equal(await fetchText(server), "hello");
  blockList.addAddress("127.0.0.1");
  assert.equal(await (await connectPlain(server)).ended, "");
});

test("an option that would change security if it were ignored is refused by name", () => {
  const refused = {
    ALPNCallback() {},
    allowPartialTrustChain: true,
    ciphers: "HIGH",
    clientCertEngine: "pkcs11",
    dhparam: "auto",
    ecdhCurve: "P-384",
    honorCipherOrder: true,
    privateKeyEngine: "pkcs11",
    privateKeyIdentifier: "key",
    pskCallback() {},
    pskIdentityHint: "hint",
    secureContext: {},
    secureOptions: 1,
    secureProtocol: "TLSv1_2_method",
    sessionTimeout: 0,
    sigalgs: "ed25519",
  };
  const server = createServer(SERVER);
  for (const [name, value] of Object.entries(refused)) {
    const error = { name: "TypeError", message: RegExp(`^${name} is not supported: `) };
    assert.throws(() => createServer({ ...SERVER, [name]: value }), error);
    assert.throws(() => createServer(Object.create({ ...SERVER, [name]: value })), error);
    assert.throws(() => server.setSecureContext({ ...SERVER, [name]: value }), error);
  }
});

test("mistakes in the options are named", () => {
  const mistakes = [
    [{ requestCert: true }, /requestCert needs ca/],
    [{ requestCert: true, ca: [], rejectUnauthorized: false }, /requestCert needs ca/],
    [{ requestCert: "false", ca: user.ca }, /requestCert must be true or false/],
    [{ requestCert: false, clientCaCerts: [user.ca] }, /requestCert: false cannot be used with/],
    [{ requestCert: true, ca: user.ca, clientCaCerts: [site.ca] }, /ca cannot be used with/],
    [{ clientAuth: "required", ca: user.ca }, /clientCaCerts must hold/],
    [{ ca: "ca.pem" }, /Cannot use ca: it is a file name/],
    [{ ALPNProtocols: ["a"], alpnProtocols: ["b"] }, /ALPNProtocols cannot be used with/],
    [{ ALPNProtocols: "h2" }, /ALPNProtocols must be an array or bytes/],
    [{ ALPNProtocols: Buffer.from("h2") }, /ALPNProtocols ends inside a name/],
    [{ cert: [site.cert, user.cert] }, /cert must not have several entries/],
    [{ SNICallback() {}, lookupCertificate() {} }, /SNICallback cannot be used with/],
    [{ SNICallback: true }, /SNICallback must be a function/],
    [{ key: user.key }, { code: "KEY_MISMATCH" }],
    [{ minVersion: "TLSv1" }, /minVersion must be/],
    [{ idleTimeout: 0 }, /idleTimeout must be/],
    [{ maxConnections: "1" }, /maxConnections must be/],
    [{ requestTimeout: -1 }, { code: "ERR_OUT_OF_RANGE" }],
  ];
  for (const [options, error] of mistakes) {
    assert.throws(() => createServer({ ...SERVER, ...options }), error);
  }
  assert.throws(() => createServer("cert"), /options must be an object/);
  assert.throws(() => createServer(SERVER, {}), /requestListener must be a function/);
});
