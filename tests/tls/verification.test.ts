// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { connectTls, makeCertificate, serve, TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";
import { CLIENT, LOOPBACK, meet, readText, SERVE, SERVER, site } from "./support.ts";

const expired = await makeCertificate({ notAfter: new Date(Date.now() - 60_000) });
const alice = await makeCertificate({ hostnames: ["alice"] });
const subject = (info) => new X509Certificate(info.peerCertificates[0]).subject;

function assertRefused(refuser, code, refused) {
  assert.equal(refuser.code, code, refuser.message);
  // Its write can meet the closed socket before its read meets the alert.
  assert.match(refused.code, /^(TLS_ALERT|CONNECTION_CUT)$/);
}

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  test(`a ${maxVersion} client refuses an expired, untrusted or wrong-name certificate`, async () => {
    const cases = [
      ["CERTIFICATE_EXPIRED", /expired/, expired, { caCerts: [expired.ca] }],
      ["CERTIFICATE_UNTRUSTED", /trusted authority/, SERVER, { caCerts: [] }],
      ["CERTIFICATE_UNTRUSTED", /trusted/, SERVER, { caCerts: [alice.ca], defaultCaCerts: false }],
      ["CERTIFICATE_WRONG_NAME", /other\.test.*localhost/, SERVER, {}, "other.test"],
    ];
    for (const [code, message, { cert, key }, ...clientSide] of cases) {
      const { server, client } = await meet({ cert, key, maxVersion }, ...clientSide);
      assert.deepEqual([client.code, server.code], [code, "TLS_ALERT"]);
      assert.match(client.message, message);
    }
  });

  test(`a ${maxVersion} server refuses a missing, expired or untrusted certificate`, async () => {
    const options = { clientCaCerts: [alice.ca, expired.ca], maxVersion };
    const cases = { REQUIRED: {}, EXPIRED: expired, UNTRUSTED: site };
    for (const [reason, { cert, key }] of Object.entries(cases)) {
      const { server, client } = await meet(options, { cert, key });
      assertRefused(server, `CERTIFICATE_${reason}`, client);
    }
    assert.equal(subject((await meet(options, alice)).server), "CN=alice");
  });

  test(`verifyPeer has the last word in ${maxVersion}, also on a resumed session`, async () => {
    const seen = [];
    let isAllowed = true;
    const verifyPeer = async (info) => {
      await sleep(1);
      seen.push([subject(info), info.resumed]);
      return isAllowed;
    };
    using servers = new TlsContext({
      ...SERVER,
      clientCaCerts: [alice.ca],
      verifyPeer,
      maxVersion,
    });
    using clients = new TlsContext({ ...CLIENT, ...alice });
    assert.ok((await meet(servers, clients)).server.version);
    isAllowed = false;
    const { server, client } = await meet(servers, clients);
    assertRefused(server, "PEER_REJECTED", client);
    assert.deepEqual(seen, [["CN=alice", false], ["CN=alice", true]]);
  });
}

test("an optional client certificate may be missing, but not bad", async () => {
  const options = { clientCaCerts: [alice.ca], clientAuth: "optional" };
  assert.deepEqual((await meet(options)).server.peerCertificates, []);
  assert.equal((await meet(options, SERVER)).server.code, "CERTIFICATE_UNTRUSTED");
});

test("verifyPeer does not stand in for the chain, and refuses by anything but true", async () => {
  const untrusted = await meet({}, { caCerts: [], verifyPeer: () => true });
  assert.equal(untrusted.client.code, "CERTIFICATE_UNTRUSTED");
  for (const verifyPeer of [() => {}, () => "yes", () => Promise.reject(new Error("revoked"))]) {
    const { server, client } = await meet({}, { verifyPeer });
    assert.deepEqual([client.code, server.code], ["PEER_REJECTED", "TLS_ALERT"]);
  }
});

test("a certificate may be for an IP address", async () => {
  for (const name of ["127.0.0.1", "::1", "[::1]"]) {
    const { server, client } = await meet({}, {}, name);
    assert.deepEqual([server.serverName, client.version], [null, "TLSv1.3"]);
  }
});

test("a client cannot resume its way past its certificate's expiry", async () => {
  const notAfter = new Date(Date.now() + 2500);
  const brief = await makeCertificate({ notAfter });
  await Promise.all(["TLSv1.2", "TLSv1.3"].map(async (maxVersion) => {
    using servers = new TlsContext({ ...SERVER, clientCaCerts: [brief.ca], maxVersion });
    using clients = new TlsContext({ ...CLIENT, ...brief });
    for (const resumed of [false, true, true, true]) {
      assert.equal((await meet(servers, clients)).server.resumed, resumed);
    }
    await sleep(notAfter - Date.now() + 1050);
    assert.equal((await meet(servers, clients)).server.code, "CERTIFICATE_EXPIRED");
  }));
});

test("serve heeds a verifyPeer that its options inherit", SERVE, async () => {
  const options = Object.create({ verifyPeer: () => false });
  Object.assign(options, LOOPBACK, SERVER, { onListen() {} });
  await using server = serve(options, () => new Response("secret"));
  using connection = await connectTls({ ...server.addr, ...CLIENT });
  await connection.write(new TextEncoder().encode("GET / HTTP/1.0\r\n\r\n"));
  await assert.rejects(readText(connection), { code: "TLS_ALERT", message: /access_denied/ });
});
