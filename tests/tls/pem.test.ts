// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey } from "node:crypto";
import { TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { seeded } from "../support/random.ts";
import { credentials, meet, SERVER, site } from "./support.ts";

const rsa = await credentials("RSA-2048");
const exported = (key, type, more) =>
  createPrivateKey(key).export({ type, format: "pem", ...more });

const HABITS = {
  "CRLF": (pem) => pem.replaceAll("\n", "\r\n"),
  "CR alone": (pem) => pem.replaceAll("\n", "\r"),
  "a byte-order mark": (pem) => `\ufeff${pem}`,
  "text around the blocks": (pem) => `Bag Attributes\n  friendlyName: café\n${pem}\nRenew in May`,
  "indentation": (pem) => pem.replace(/^/gm, " \t  "),
  "trailing and no-break spaces": (pem) => pem.replaceAll(" ", "\u00a0").replaceAll("\n", " \n"),
  "no final newline": (pem) => pem.trimEnd(),
  "one line": (pem) => pem.replaceAll("\n", " "),
  "escaped newlines": (pem) => JSON.stringify(pem),
  "UTF-16": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le").toString(),
  "UTF-16, as bytes": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le"),
  "big-endian UTF-16": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le").swap16(),
  "a comment in a code page": (pem) => Buffer.from(`Société\r\n${pem}`, "latin1"),
};

async function assertWorks({ cert, key, ca }, chainLength = 1) {
  const { client } = await meet({ cert, key }, { caCerts: [ca] });
  assert.equal(client.peerCertificates?.length, chainLength, client.message);
}

for (const [habit, save] of Object.entries(HABITS)) {
  test(`PEM with ${habit} is as a clean file`, () =>
    assertWorks({ cert: save(site.cert + site.ca), key: save(site.key), ca: save(site.ca) }, 2));
}

test("key and chain may be in one file, in either order", async () => {
  for (const file of [site.key + site.cert + site.ca, site.cert + site.ca + site.key]) {
    await assertWorks({ cert: file, key: file, ca: site.ca }, 2);
  }
});

test("a key may be PKCS #1, SEC1 or PKCS #8", async () => {
  const parameters =
    "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
  await assertWorks({ ...site, key: parameters + exported(site.key, "sec1") });
  await assertWorks({ ...rsa, key: exported(rsa.key, "pkcs1") });
  await assertWorks({ ...rsa, key: exported(rsa.key, "pkcs8") });
});

test("PEM that cannot be used gets an error that names the cause", () => {
  const locked = { cipher: "aes-128-cbc", passphrase: "for this test" };
  const publicKey = createPublicKey(site.key).export({ type: "spki", format: "pem" });
  const withoutLine = (pem) => pem.split("\n").toSpliced(2, 1).join("\n");
  const cases = [
    [{ cert: site.key, key: site.cert }, "BAD_CERTIFICATE", /swapped/],
    [{ key: site.cert }, "BAD_KEY", /swapped/],
    [{ key: exported(site.key, "pkcs8", locked) }, "BAD_KEY", /encrypted/],
    [{ key: exported(rsa.key, "pkcs1", locked) }, "BAD_KEY", /encrypted/],
    [{ key: publicKey }, "BAD_KEY", /only PUBLIC KEY/],
    [{ key: site.key + rsa.key }, "BAD_KEY", /2 private keys/],
    [{ key: site.key.replaceAll("PRIVATE", "OPENSSH PRIVATE") }, "BAD_KEY", /OPENSSH/],
    [{ key: withoutLine(site.key) }, "BAD_KEY", /damaged/],
    [{ key: "./server.key" }, "BAD_KEY", /file name/],
    [{ cert: "" }, "BAD_CERTIFICATE", /BEGIN line/],
    [{ cert: site.cert + site.ca.slice(0, 200) }, "BAD_CERTIFICATE", /cut off/],
    [{ cert: site.cert.replace("MI", "M?") }, "BAD_CERTIFICATE", /not base64/],
    [{ cert: withoutLine(site.cert) }, "BAD_CERTIFICATE", /cannot be read/],
    [{ cert: site.cert + withoutLine(site.ca) }, "BAD_CERTIFICATE", /cannot be read/],
    [{ caCerts: [site.ca, site.key] }, "BAD_CERTIFICATE", /caCerts\[1\]/],
    [{ caCerts: [withoutLine(site.ca)] }, "BAD_CERTIFICATE", /cannot be read/],
  ];
  for (const [options, code, message] of cases) {
    assert.throws(() => new TlsContext({ ...SERVER, ...options }), { code, message });
  }
});

test("damaged PEM is never an internal error, and no error quotes the key", () => {
  const { below, pick } = seeded(4);
  const secret = site.key.split("\n")[2].slice(0, 16);
  let refusals = 0;
  for (let round = 0; round < 500; round++) {
    const name = pick(["cert", "key"]);
    const [text, at] = [SERVER[name], below(SERVER[name].length)];
    const insert = pick(["", "A", "=", "-", "\ud800", "\n"]);
    const damaged = text.slice(0, at) + insert + text.slice(at + below(9));
    try {
      new TlsContext({ ...SERVER, [name]: damaged }).close();
    } catch (error) {
      assert.match(error.code, /^(BAD_KEY|BAD_CERTIFICATE|KEY_MISMATCH)$/, error.message);
      assert.ok(!error.message.includes(secret));
      refusals++;
    }
  }
  assert.ok(refusals > 150, `Only ${refusals} were refused`);
});
