// @ts-nocheck: tests are untyped
// Certificates that come later or by name, lists that are replaced, and the key log.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import tls from "node:tls";
import { connectTls, createServer, makeCertificate, TlsContext } from "../../src/tls/mod.ts";
import { execute } from "../support/scenario.ts";
import { makeAuthority } from "../tls/authority.ts";
import { captureLog } from "../tls/support.ts";
import {
  as,
  asNodeDoes,
  curl,
  fetchText,
  hello,
  listening,
  next,
  save,
  SERVER,
  site,
  start,
  test,
} from "./support.ts";

const shop = await makeCertificate({ hostnames: ["a.shop.test", "a.b.shop.test", "ashop.test"] });
const SHOP = { cert: shop.cert, key: shop.key };

/** Whether the server shows `expected` to a client that asks for `serverName`. */
function shows({ port }, serverName, expected) {
  return connectTls({ port, serverName, caCerts: [expected.ca] })
    .then((connection) => (connection.close(), true), () => false);
}

test("a server may get its certificate later, and says that it has none", async () => {
  const bare = () => createServer().on("request", hello);
  for (const make of [bare, () => createServer(hello), () => createServer({}, hello)]) {
    using log = captureLog();
    using server = await listening(make());
    assert.match((await curl(server)).stderr, /unrecognized name/);
    assert.match(log.lines.join(), /there is no certificate for localhost/);
    server.setSecureContext(SERVER);
    assert.equal(await fetchText(server), "hello");
  }
});

test("setSecureContext() replaces crl alone, and keeps it through a renewal", async () => {
  using authority = await makeAuthority("authority");
  const [good, bad] = [await authority.issue("good"), await authority.issue("bad")];
  using server = await start({ requestCert: true, ca: authority.ca, crl: await authority.list() });
  const served = async (client) => (await curl(server, as(client))).stdout === "hello";
  assert(await served(bad));
  await authority.revoke(bad);
  const crl = await authority.list();
  for (const changes of [{ crl }, {}, SERVER]) {
    const earlier = server.context;
    server.setSecureContext(changes);
    earlier.close();
    assert.throws(() => server.setSecureContext({ crl: "" }), { code: "BAD_CRL" });
    assert.deepEqual([await served(good), await served(bad)], [true, false]);
  }
  server.setSecureContext({ crl: [] });
  assert(await served(bad));
});

asNodeDoes("addContext() serves the names that match, and the last one wins", async (start) => {
  using server = await start();
  server.addContext("a.shop.test", SERVER);
  server.addContext("*.shop.test", SHOP);
  assert(await shows(server, "a.shop.test", shop));
  assert(await shows(server, "localhost", site));
  for (const name of ["a.b.shop.test", "ashop.test"]) assert(!await shows(server, name, shop));
});

test("SNICallback chooses by name, ahead of addContext() and the default", async () => {
  const asked = [];
  const SNICallback = (name, done) => {
    asked.push(name);
    setTimeout(done, 1, null, name === "a.shop.test" ? SHOP : undefined);
  };
  using server = await start({ SNICallback });
  server.addContext("a.shop.test", SERVER);
  server.addContext("ASHOP.test", SHOP);
  for (const name of ["a.shop.test", "ashop.test"]) assert(await shows(server, name, shop));
  for (const name of ["localhost", "127.0.0.1"]) assert(await shows(server, name, site));
  assert.deepEqual(asked, ["a.shop.test", "ashop.test", "localhost"]);
});

test("a certificate for one name that cannot be used is refused, with the cause", async () => {
  const mistakes = [
    [tls.createSecureContext(SHOP), /cannot use the result of tls.createSecureContext/],
    [{ ...SHOP, ca: site.ca }, /cannot set ca for one name/],
    [{ ...SHOP, key: site.key }, /Cannot use cert and key/],
  ];
  for (const [given, error] of [...mistakes, [undefined, /no such shop/]]) {
    const SNICallback = (_name, done) => done(given ? null : new Error("no such shop"), given);
    using server = await start({ SNICallback });
    if (given) assert.throws(() => server.addContext("localhost", given), error);
    const heard = next(server, "tlsClientError");
    assert(!await shows(server, "localhost", site));
    const [{ code, cause }] = await heard;
    assert.equal(code, "LOOKUP_FAILED");
    assert.match(cause.message, error);
  }
});

test("the error for a server name with a port says that it is not a DNS name", async () => {
  using server = await start();
  const heard = next(server, "tlsClientError");
  const to = ["-connect", `127.0.0.1:${server.port}`, "-servername", "localhost:8443"];
  await execute("openssl", ["s_client", ...to]);
  assert.match((await heard)[0].message, /server name .* is not a DNS name; it must have no port/);
});

test("the classical key exchanges are those that the manual lists", async () => {
  using server = await start();
  const served = [];
  for (const curve of ["X25519", "P-256", "P-384", "P-521", "X448"]) {
    if ((await curl(server, ["--curves", curve])).code === 0) served.push(curve);
  }
  assert.deepEqual(served, ["X25519", "P-256", "P-384"]);
});

for (const version of ["1.2", "1.3"]) {
  test(`the key log of TLS ${version} is the same as curl's`, async () => {
    const [heard, emitted] = [[], []];
    using server = await start({ onKeyLog: (line) => heard.push(line) });
    server.on("keylog", (line, socket) => socket.encrypted && emitted.push(line.toString()));
    const env = { SSLKEYLOGFILE: save(`keys-${version}`, "") };
    await fetchText(server, ["--tls-max", version], { env });
    const expected = readFileSync(env.SSLKEYLOGFILE, "utf8").match(/.+\n/g).sort();
    assert.deepEqual([heard.sort(), emitted.sort()], [expected, expected]);
  });
}

test("addContext() works on a server that shares its context", async () => {
  using context = new TlsContext(SERVER);
  const server = createServer({ context });
  using _ = await listening(server);
  server.addContext("ashop.test", SHOP);
  const secure = once(server, "secureConnection");
  assert(await shows(server, "ashop.test", shop));
  assert.equal((await secure)[0].servername, "ashop.test");
});
