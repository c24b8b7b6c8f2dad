// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { passScenario } from "../support/scenario.ts";
import { makeAuthority } from "./authority.ts";
import { captureLog, CLIENT, meet, site } from "./support.ts";

const OPENSSL = needs("openssl");
const derOf = (pem) => Buffer.from(pem.replace(/-----.*/g, ""), "base64");

let made;

/** An authority, two of its certificates, and its lists from before and after one was revoked. */
const fixture = () =>
  made ??= (async () => {
    using authority = await makeAuthority("authority");
    using namesake = await makeAuthority("authority");
    using other = await makeAuthority("other");
    const [good, bad] = [await authority.issue("good"), await authority.issue("bad")];
    const before = await authority.list();
    await authority.revoke(bad);
    const dates = "-crl_lastupdate 20200101000000Z -crl_nextupdate 20200102000000Z";
    const lists = {
      before,
      after: await authority.list(),
      expired: await authority.list(`-name v2 ${dates}`),
      version1: await authority.list("-name v1 -crldays 2"),
      part: await authority.list("-name v2 -crldays 2 -crlexts part"),
      forged: await namesake.list(),
      foreign: await other.list(),
    };
    const { ca } = authority;
    const verdict = async (crl, client) =>
      (await meet({ clientCaCerts: [ca], crl }, client)).server.code ?? "served";
    return { ca, good, bad, verdict, ...lists };
  })();

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  test(`in ${maxVersion}, either side refuses a peer that is revoked`, OPENSSL, async () => {
    const { ca, good, bad, after: crl, verdict } = await fixture();
    assert.equal(await verdict(crl, { ...good, maxVersion }), "served");
    const { server, client } = await meet({ clientCaCerts: [ca], crl, maxVersion }, bad);
    assert.equal(server.code, "CERTIFICATE_REVOKED");
    assert.match(client.message, /certificate_revoked/);
    const checking = { caCerts: [ca], crl, maxVersion };
    assert.equal((await meet(good, checking)).client.version, maxVersion);
    assert.equal((await meet(bad, checking)).client.code, "CERTIFICATE_REVOKED");
  });

  test(`a ${maxVersion} ticket does not let a revoked client back in`, OPENSSL, async () => {
    const { ca, bad, before, after } = await fixture();
    const shared = { clientCaCerts: [ca], ticketKeys: randomBytes(48), maxVersion };
    for (const crl of [undefined, before]) {
      using client = new TlsContext({ ...CLIENT, ...bad });
      await meet({ ...shared, crl }, client);
      assert.equal((await meet({ ...shared, crl }, client)).server.resumed, true);
      const { server } = await meet({ ...shared, crl: after }, client);
      assert.equal(server.code, "CERTIFICATE_REVOKED");
    }
  });
}

test("lists load in each form, and an authority's newest counts", OPENSSL, async () => {
  const { ca, good, bad, before, after, expired, foreign, verdict } = await fixture();
  const forms = [
    derOf(after),
    Buffer.concat([derOf(foreign), derOf(after), Buffer.from("\r\n")]),
    Buffer.from(`\ufeffIssued today\r\n${after.replaceAll("\n", "\r\n")}`, "utf16le"),
    ca + foreign + after,
    [before, after],
    [after, expired, before],
  ];
  for (const crl of forms) {
    const verdicts = [await verdict(crl, good), await verdict(crl, bad)];
    assert.deepEqual(verdicts, ["served", "CERTIFICATE_REVOKED"]);
  }
});

test("a revoked authority lets nobody in, though it is among those trusted", OPENSSL, async () => {
  using root = await makeAuthority("root");
  using middle = await makeAuthority("middle", root);
  using lowest = await makeAuthority("lowest", middle);
  const clientCaCerts = [lowest.ca, middle.ca, root.ca];
  const clients = [await root.issue("a"), await middle.issue("b"), await lowest.issue("c")];
  const areServed = async () => {
    const crl = [await root.list(), await middle.list(), await lowest.list()];
    const meetings = await Promise.all(clients.map((it) => meet({ clientCaCerts, crl }, it)));
    return meetings.map(({ server }) => server.code === undefined);
  };
  assert.deepEqual(await areServed(), [true, true, true]);
  await root.revoke({ cert: middle.ca });
  assert.deepEqual(await areServed(), [true, false, false]);
  const options = { clientCaCerts: [middle.ca], crl: await root.list() };
  assert.throws(() => new TlsContext(options), /revokes every authority/);
});

test("a list that is expired, forged or missing lets nobody in", OPENSSL, async () => {
  const { good, expired, forged, foreign, verdict } = await fixture();
  using log = captureLog();
  for (const crl of [expired, forged, foreign]) {
    assert.equal(await verdict(crl, good), "REVOCATION_UNKNOWN");
  }
  assert.match(log.lines.join("\n"), /^A TLS revocation list expired at 2020-01-02T00:00:00Z.*$/);
});

test("a list that cannot be used is named, with the cause", OPENSSL, async () => {
  const { after, part, version1 } = await fixture();
  const mistakes = [
    ["", /crl: it is empty/],
    ["lists/ca.crl", /crl: it is a file name/],
    [site.cert, /holds no revocation list, only CERTIFICATE/],
    [derOf(site.cert), /crl is not a revocation list/],
    [derOf(after).subarray(0, -9), /or is damaged/],
    [[after, version1], /crl\[1\] is a version 1 list/],
    [[after, part], /partitioned lists of one authority/],
  ];
  for (const [crl, message] of mistakes) {
    assert.throws(() => new TlsContext({ crl }), { code: "BAD_CRL", message });
  }
  assert.throws(() => new TlsContext({ crl: 1 }), /^TypeError: crl must be/);
});

const CAN_PRELOAD = { skip: OPENSSL.skip || process.platform !== "linux" };

test("a ticket ends when the list that its client was checked by does", CAN_PRELOAD, () => {
  const env = { LD_PRELOAD: compileLibrary("tests/tls/fixtures/fast_clock.c") };
  return passScenario(new URL("./scenarios/expiring_list.ts", import.meta.url), "", { env });
});
