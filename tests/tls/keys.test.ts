// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { createPrivateKey, sign } from "node:crypto";
import { makeCertificate, TlsContext } from "../../src/tls/mod.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { eventually } from "../support/resources.ts";
import { CLIENT, credentials, heldSigner, KEY_TYPES, meet, pair, SERVER, site } from "./support.ts";

const other = await credentials();
const rsa = await credentials("RSA-2048");

for (const keyType of KEY_TYPES) {
  test(`${keyType} signs for either side, in each form and version`, async () => {
    const { cert, ca, key: pem, cryptoKey, signer } = await credentials(keyType);
    for (const key of [pem, cryptoKey, signer]) {
      for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
        const options = { cert, key, caCerts: [ca], clientCaCerts: [ca], maxVersion };
        const { server, client } = await meet(options, options);
        for (const side of [server, client]) {
          assert.ifError(side.code && side);
          assert.deepEqual([side.version, side.peerCertificates.length], [maxVersion, 1]);
        }
      }
    }
  });
}

test("raw ECDSA signatures are encoded whatever their leading bytes", async () => {
  const key = { key: createPrivateKey(site.key), dsaEncoding: "ieee-p1363" };
  const seen = new Set();
  const signRaw = (message) => {
    const signature = sign("sha256", message, key);
    for (const byte of [signature[0], signature[32]]) seen.add(byte === 0 ? "zero" : byte >> 7);
    return signature;
  };
  const options = { key: { ...site.signer, sign: signRaw }, resumption: false };
  using servers = new TlsContext({ ...SERVER, ...options });
  using clients = new TlsContext(CLIENT);
  for (let i = 0; i < 5000 && seen.size < 3; i++) {
    assert.ok((await meet(servers, clients)).client.version);
  }
  assert.equal(seen.size, 3);
});

const FAULTS = {
  "rejects": [() => Promise.reject(new Error("KMS is down")), "SIGNER_FAILED", /KMS is down/],
  "throws": [() => throwError("no session"), "SIGNER_FAILED", /no session/],
  "returns no bytes": [() => "c2ln", "SIGNER_FAILED", /must be an ArrayBuffer/],
  "returns nonsense": [() => new Uint8Array(64), "BAD_SIGNATURE", /64 bytes/],
  "returns an empty signature": [() => new Uint8Array(), "BAD_SIGNATURE", /0 bytes/],
  "has another key": [other.signNow, "BAD_SIGNATURE", /is it the right key/],
  "hangs": [() => new Promise(() => {}), "HANDSHAKE_TIMEOUT", /waiting for the signer/],
};

for (const [fault, [badSign, code, message]] of Object.entries(FAULTS)) {
  test(`a signer that ${fault} fails that connection alone, and the hook hears`, async () => {
    const heard = [];
    const signs = [badSign, site.signNow];
    using context = new TlsContext({
      cert: site.cert,
      key: { schemes: site.signer.schemes, sign: (...args) => signs.shift()(...args) },
      handshakeTimeout: fault === "hangs" ? 1000 : 30_000,
      onHandshakeError: (error, connection) => heard.push([error, connection.remoteAddr.hostname]),
    });
    const failing = meet(context);
    await eventually(() => signs.length === 1);
    assert.equal((await meet(context)).server.version, "TLSv1.3");
    const { server, client } = await failing;
    assert.deepEqual([server.code, client.code], [code, "TLS_ALERT"]);
    assert.match(client.message, /internal_error/);
    assert.match(server.message, message);
    assert.deepEqual(heard, [[server, "127.0.0.1"]]);
    if (code === "SIGNER_FAILED") assert.match(server.cause.message, message);
  });
}

test("a timeout aborts the signer's signal, and its late answer does no harm", async () => {
  const key = heldSigner();
  const { server } = await meet({ key, handshakeTimeout: 500 });
  const [{ signal, answer }] = key.requests;
  assert.deepEqual([server.code, signal.reason], ["HANDSHAKE_TIMEOUT", server]);
  answer();
  assert.ok((await meet({ key: site.signer })).client.version);
});

test("answers in any order reach their own handshakes", async () => {
  const key = heldSigner();
  using context = new TlsContext({ ...SERVER, key });
  const meetings = Array.from({ length: 20 }, () => meet(context));
  await eventually(() => key.requests.length === 20);
  for (const { answer } of key.requests.toReversed()) answer();
  for (const { client } of await Promise.all(meetings)) assert.equal(client.version, "TLSv1.3");
  assert.ok(key.requests.every(({ signal }) => !signal.aborted));
});

test("a client's failing signer is reported to the client", async () => {
  const key = { ...site.signer, sign: () => Promise.reject(new Error("no card")) };
  using ends = await pair({ clientCaCerts: [site.ca] }, { cert: site.cert, key });
  await Promise.all([
    assert.rejects(ends.client.handshake(), { code: "SIGNER_FAILED", message: /no card/ }),
    assert.rejects(ends.server.handshake(), { code: "TLS_ALERT", message: /internal_error/ }),
  ]);
});

test("a key that does not fit the certificate is refused at set-up", () => {
  const { cert } = site;
  for (const key of [other.key, rsa.key, rsa.cryptoKey, rsa.signer]) {
    assert.throws(() => new TlsContext({ cert, key }), { code: "KEY_MISMATCH" });
  }
});

test("checkKey finds a wrong key that is out of sight", async () => {
  const check = (key, cert = site.cert) => new TlsContext({ cert, key }).checkKey();
  const schemes = [...rsa.signer.schemes, ...site.signer.schemes];
  for (const key of [site.key, site.cryptoKey, { ...site.signer, schemes }]) await check(key);
  await check(rsa.signer, rsa.cert);
  for (const key of [other.cryptoKey, other.signer]) {
    await assert.rejects(check(key), { code: "BAD_SIGNATURE" });
  }
  const hanging = new TlsContext({ ...SERVER, key: heldSigner() });
  const aborter = new AbortController();
  setTimeout(() => aborter.abort());
  await assert.rejects(hanging.checkKey(aborter), { name: "AbortError" });
});

test("a key with no scheme for TLS 1.3 is refused, unless it is for TLS 1.2", async () => {
  const options = { cert: rsa.cert, key: { ...rsa.signer, schemes: ["rsa_pkcs1_sha256"] } };
  assert.throws(() => new TlsContext(options), { code: "NO_COMMON_SCHEME", message: /RSA-PSS/ });
  const { client } = await meet({ ...options, maxVersion: "TLSv1.2" }, { caCerts: [rsa.ca] });
  assert.equal(client.version, "TLSv1.2");
});

test("a CryptoKey that cannot sign for TLS is refused", async () => {
  const generate = (name, ...usages) =>
    crypto.subtle.generateKey({ name, namedCurve: "P-256" }, false, usages);
  const { publicKey } = await generate("ECDSA", "sign", "verify");
  const { privateKey } = await generate("ECDH", "deriveBits");
  for (const [key, message] of [[publicKey, /a public key/], [privateKey, /"sign"/]]) {
    assert.throws(() => new TlsContext({ ...SERVER, key }), { code: "BAD_KEY", message });
  }
});

test("makeCertificate names a bad option", async () => {
  for (const bad of [{ hostnames: [] }, { keyType: "DSA" }, { notAfter: new Date(NaN) }]) {
    await assert.rejects(makeCertificate(bad), new RegExp(`TypeError: ${Object.keys(bad)}`));
  }
});
