// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { HandshakeStatus, TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { eventually, staysPending } from "../support/resources.ts";
import {
  captureLog,
  CLIENT,
  credentials,
  heldSigner,
  meet,
  pair,
  readText,
  SERVER,
  site,
} from "./support.ts";

const shop = await credentials("Ed25519", { hostnames: ["shop.test"] });

test("ALPN follows the server's preference, and refuses a client with nothing in common", async () => {
  const agree = (alpnProtocols) => meet({ alpnProtocols: ["h2", "mqtt"] }, { alpnProtocols });
  const { server, client } = await agree(["mqtt", "h2"]);
  assert.deepEqual([server.alpnProtocol, client.alpnProtocol], ["h2", "h2"]);
  assert.equal((await agree([])).server.alpnProtocol, null);
  assert.equal((await agree(["ftp"])).server.code, "PEER_INCOMPATIBLE");
});

test("sides with no version in common say so", async () => {
  const { server, client } = await meet({ minVersion: "TLSv1.3" }, { maxVersion: "TLSv1.2" });
  assert.deepEqual([server.code, client.code], ["PEER_INCOMPATIBLE", "TLS_ALERT"]);
  assert.match(client.message, /protocol_version/);
});

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  test(`a resumed ${maxVersion} session needs no signature`, async () => {
    for (const resumption of [true, false]) {
      let signatures = 0;
      const key = { ...site.signer, sign: (...args) => (signatures++, site.signNow(...args)) };
      using servers = new TlsContext({ ...SERVER, key, maxVersion, resumption });
      using clients = new TlsContext(CLIENT);
      const [first, second] = [await meet(servers, clients), await meet(servers, clients)];
      assert.deepEqual([first.server.resumed, second.server.resumed], [false, resumption]);
      assert.deepEqual([second.client.resumed, signatures], [resumption, resumption ? 1 : 2]);
    }
  });
}

test("a lookup chooses the certificate by name, and falls back on the context's", async () => {
  const asked = [];
  for (const key of [shop.key, shop.signer, shop.signer, shop.cryptoKey]) {
    const lookupCertificate = (name) => {
      asked.push(name);
      return Promise.resolve(name === "shop.test" ? { cert: shop.cert, key } : undefined);
    };
    using context = new TlsContext({ ...SERVER, key: site.signer, lookupCertificate });
    for (const [name, { ca }] of [["Shop.test", shop], ["localhost", site], ["127.0.0.1", site]]) {
      assert.equal((await meet(context, { caCerts: [ca] }, name)).client.version, "TLSv1.3");
    }
    assert.deepEqual(asked.splice(0), ["shop.test", "localhost", null]);
  }
});

test("a lookup that finds nothing, fails or hangs ends that handshake", async () => {
  let signal;
  const cases = [
    [() => undefined, "NO_CERTIFICATE", /for localhost/],
    [() => Promise.reject(new Error("no database")), "LOOKUP_FAILED", /localhost.*no database/],
    [() => ({ cert: site.cert, key: shop.key }), "LOOKUP_FAILED", /does not match/],
    [(_, given) => new Promise(() => signal = given), "HANDSHAKE_TIMEOUT", /lookup/],
  ];
  for (const [lookupCertificate, code, message] of cases) {
    const handshakeTimeout = code === "HANDSHAKE_TIMEOUT" ? 500 : 30_000;
    const { server } = await meet(new TlsContext({ lookupCertificate, handshakeTimeout }));
    assert.equal(server.code, code);
    assert.match(server.message, message);
  }
  assert.ok(signal.aborted);
});

test("a replaced certificate is for new connections; a paused one keeps its own", async () => {
  const key = heldSigner();
  using context = new TlsContext({ ...SERVER, key });
  const before = meet(context);
  await eventually(() => key.requests.length === 1);
  context.setCertificate({ cert: shop.cert, key: shop.signer });
  assert.throws(() => context.setCertificate({ ...SERVER, key: shop.key }), {
    code: "KEY_MISMATCH",
  });
  assert.ok((await meet(context, { caCerts: [shop.ca] }, "shop.test")).client.version);
  key.requests[0].answer();
  assert.ok((await before).client.version);
});

test("handshakes beyond the cap wait their turn, and idle clients take no place", async () => {
  const key = heldSigner();
  using context = new TlsContext({ ...SERVER, key, maxHandshakes: 2 });
  using idle = await pair(context);
  assert.equal(idle.server.step(), HandshakeStatus.WantRead);
  const meetings = Array.from({ length: 5 }, () => meet(context));
  await eventually(() => key.requests.length === 2);

  using quitter = await pair(context);
  quitter.client.step();
  while (quitter.server.step() !== HandshakeStatus.WantJob) await quitter.server.ready();
  quitter.client.close();
  await assert.rejects(readText(quitter.server), { code: "CONNECTION_CUT" });
  assert.ok(await staysPending(Promise.race(meetings)));

  for (let answered = 0; answered < 5; answered++) {
    await eventually(() => key.requests.length === Math.min(answered + 2, 5));
    key.requests[answered].answer();
  }
  for (const { server } of await Promise.all(meetings)) assert.ok(server.version);
});

test("an error hook that throws is logged, and harms nothing", async () => {
  using log = captureLog();
  const onHandshakeError = () => Promise.reject(new Error("in the hook"));
  assert.equal((await meet({ onHandshakeError }, { caCerts: [] })).server.code, "TLS_ALERT");
  await eventually(() => log.lines.length === 1);
});
