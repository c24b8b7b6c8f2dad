// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { createPrivateKey, createPublicKey } from "node:crypto";
import { makeCertificateRequest } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { verifyRequest } from "./folder.ts";
import { credentials, heldSigner, KEY_TYPES, site } from "./support.ts";

const OPENSSL = needs("openssl");
const hostnames = ["shop.test", "*.shop.test", "127.0.0.1", "::1"];

for (const keyType of KEY_TYPES) {
  test(`OpenSSL verifies a request for ${keyType}, in each form of key`, OPENSSL, async () => {
    const { cert, key, cryptoKey, signer } = await credentials(keyType);
    const publicKey = createPublicKey(key).export({ type: "spki", format: "pem" });
    const locked = { type: "pkcs8", format: "der", cipher: "aes-256-cbc", passphrase: "open" };
    const forms = [
      { key },
      { key: createPrivateKey(key).export(locked), passphrase: "open" },
      { key: cryptoKey, publicKey },
      { key: signer, publicKey: cert },
    ];
    for (const form of forms) {
      const text = await verifyRequest(await makeCertificateRequest({ ...form, hostnames }));
      assert.match(text, /verify OK.*Subject: CN ?= ?shop\.test/s);
      assert.match(text, /DNS:shop.test, DNS:\*.shop.test, IP Address:127.0.0.1, IP Address:0:0/);
    }
  });
}

test("an extractable CryptoKey tells its public key, and a long name fits", OPENSSL, async () => {
  const algorithm = { name: "ECDSA", namedCurve: "P-256" };
  const { privateKey: key } = await crypto.subtle.generateKey(algorithm, true, ["sign"]);
  const name = `${"a".repeat(60)}.shop.test`;
  const text = await verifyRequest(await makeCertificateRequest({ key, hostnames: [name] }));
  assert.match(text, RegExp(`verify OK.*critical\\s+DNS:${name}`, "s"));
});

test("a request that cannot be made says why", async () => {
  const other = await credentials();
  const failing = { ...site.signer, sign: () => Promise.reject(new Error("KMS is down")) };
  const cases = [
    [{ key: site.signer }, { code: "BAD_KEY", message: /pass it as publicKey/ }],
    [{ key: site.key, publicKey: other.cert }, { code: "KEY_MISMATCH" }],
    [{ key: site.signer, publicKey: other.cert }, { code: "BAD_SIGNATURE" }],
    [{ key: site.signer, publicKey: site.key }, { code: "BAD_KEY", message: /no public key/ }],
    [{ key: failing, publicKey: site.cert }, { code: "SIGNER_FAILED", message: /KMS is down/ }],
    [{ key: site.key, hostnames: "shop.test" }, /TypeError: hostnames/],
  ];
  for (const [options, error] of cases) {
    await assert.rejects(makeCertificateRequest({ hostnames, ...options }), error);
  }
  const aborter = new AbortController();
  setTimeout(() => aborter.abort(), 5);
  const hanging = { key: heldSigner(), publicKey: site.cert, signal: aborter.signal };
  await assert.rejects(makeCertificateRequest({ hostnames, ...hanging }), { name: "AbortError" });
});
