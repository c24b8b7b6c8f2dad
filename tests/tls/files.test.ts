// @ts-nocheck: tests are untyped
// Certificates and keys in the forms that OpenSSL writes.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { seeded } from "../support/random.ts";
import { folderWith, issueChain, openssl } from "./folder.ts";
import { captureLog, credentials, meet, SERVER, site } from "./support.ts";

const OPENSSL = needs("openssl");
const rsa = await credentials("RSA-2048");
const passphrase = "pässphrase";
const LOCK = "-passout file:passphrase";
const PFX = `pkcs12 -export -in cert -inkey key -certfile ca`;

/** Converts the files `cert`, `key` and `ca`, and gives the bytes. */
function converter({ cert, key, ca }) {
  const folder = folderWith({ cert, key, ca, passphrase });
  const convert = async (line) => (await openssl(folder, line, "out"), folder.bytes("out"));
  return Object.assign(convert, { [Symbol.dispose]: folder[Symbol.dispose] });
}

async function chainSent(serverSide, caCerts = [site.ca]) {
  const { client } = await meet(new TlsContext(serverSide), { caCerts });
  assert.ifError(client.code && client);
  return client.peerCertificates.map((der) => new X509Certificate(der).subject.slice(3, 12));
}

test(
  "a certificate may be DER, PKCS #7 or base64, and in any kind of buffer",
  OPENSSL,
  async () => {
    using convert = converter(site);
    const lines = ["x509 -outform der -in", "x509 -text -in", "x509 -trustout -in"];
    lines.push("crl2pkcs7 -nocrl -certfile", "crl2pkcs7 -nocrl -outform der -certfile");
    const shapes = [
      (bytes) => bytes,
      (bytes) => Uint8Array.from(bytes).buffer,
      (bytes) => new DataView(Uint8Array.of(9, ...bytes).buffer, 1),
      (bytes) => bytes.toString("base64"),
      (bytes) => Buffer.concat([bytes, Buffer.from("\r\n")]),
    ];
    for (const line of lines) {
      const [cert, ca] = [await convert(`${line} cert`), await convert(`${line} ca`)];
      for (const shape of shapes) {
        assert.deepEqual(await chainSent({ ...SERVER, cert: shape(cert) }, [shape(ca)]), [
          "localhost",
        ]);
      }
    }
  },
);

for (const [name, made] of Object.entries({ "P-256": site, "RSA": rsa })) {
  test(`a ${name} key may be DER, or under a passphrase in any usual way`, OPENSSL, async () => {
    using convert = converter(made);
    for (const line of ["pkey -outform der", "pkcs8 -topk8 -nocrypt -outform der"]) {
      await chainSent({ cert: made.cert, key: await convert(`${line} -in key`) }, [made.ca]);
    }
    const ways = ["", " -outform der", " -scrypt", " -v2 des3", " -v2prf hmacWithSHA1"];
    const lines = [...ways, " -v1 PBE-SHA1-3DES"].map((way) => `pkcs8 -topk8${way}`);
    lines.push(...["aes128", "aes256", "des3"].map((cipher) => `pkey -traditional -${cipher}`));
    for (const line of lines) {
      const files = { cert: made.cert, key: await convert(`${line} -in key ${LOCK}`) };
      await chainSent({ ...files, passphrase }, [made.ca]);
      assert.throws(() => new TlsContext(files), /encrypted; pass its passphrase/);
      assert.throws(() => new TlsContext({ ...files, passphrase: "no" }), /passphrase is wrong/);
    }
  });

  test(`a ${name} key and its chain may be in a PKCS #12 file`, OPENSSL, async () => {
    using convert = converter(made);
    for (const flags of ["", " -legacy", " -nomac", " -keypbe NONE -certpbe NONE"]) {
      const pfx = await convert(`${PFX} ${LOCK}${flags}`);
      assert.deepEqual(await chainSent({ pfx, passphrase }, [made.ca]), ["localhost", "Fermata d"]);
      assert.throws(() => new TlsContext({ pfx }), /encrypted; pass its passphrase/);
      assert.throws(() => new TlsContext({ pfx, passphrase: "no" }), /passphrase is wrong/);
    }
    const pfx = await convert(`${PFX} -passout pass:`);
    await chainSent({ lookupCertificate: () => ({ pfx }) }, [made.ca]);
  });
}

test("every wrong passphrase is called wrong, whatever noise it decrypts to", OPENSSL, async () => {
  using convert = converter(site);
  const files = [
    { pfx: await convert(`${PFX} ${LOCK} -iter 1 -nomac -certpbe NONE`) },
    { pfx: await convert(`${PFX} ${LOCK} -iter 1 -nomac -certpbe AES-256-CBC`) },
    { cert: site.cert, key: await convert(`pkcs8 -topk8 -iter 1 -in key ${LOCK}`) },
  ];
  // About one in 256 gets past the padding.
  for (let guess = 0; guess < 1500; guess++) {
    for (const file of files) {
      const open = () => new TlsContext({ ...file, passphrase: `guess ${guess}` });
      assert.throws(open, /passphrase is wrong/);
    }
  }
});

test("a chain may be in any order, with repeats, for a key or a signer", OPENSSL, async () => {
  using folder = folderWith({});
  const { root, middle, leaf } = await issueChain(folder);
  const { shuffled } = seeded(2);
  for (let round = 0; round < 12; round++) {
    const cert = shuffled([root, middle, middle, leaf]).join("");
    const sent = await chainSent({ cert, key: folder.read("leaf.key") }, [root]);
    assert.deepEqual(sent, ["leaf", "middle", "root"]);
  }
  const sent = await chainSent({ cert: site.ca + site.cert, key: site.signer });
  assert.deepEqual(sent, ["localhost", "Fermata d"]);
});

test("a file that cannot be used gets an error that names the cause", OPENSSL, async () => {
  using convert = converter(site);
  const [der, pfx] = [await convert("x509 -in cert -outform der"), await convert(`${PFX} ${LOCK}`)];
  const selfSigned = async (flags) => {
    const both = await convert(`req -x509 -subj /CN=a -nodes -keyout out ${flags}`);
    return { cert: both, key: both };
  };
  const curve = "-newkey ec -pkeyopt ec_paramgen_curve:";
  const alone = (pfx) => ({ cert: undefined, key: undefined, pfx, passphrase });
  const cases = [
    [{ cert: der.toString() }, /binary .* read as text/],
    [{ cert: der.subarray(0, 200) }, /damaged/],
    [{ cert: pfx }, /PKCS #12 file; pass it as pfx/],
    [{ key: der }, /a certificate; pass it as cert/],
    [{ cert: await convert("pkey -in key -outform der") }, /a private key; pass it as key/],
    [{ cert: await convert("req -new -key key -subj /CN=a -outform der") }, /request/],
    [{ cert: site.cert + site.ca.replace("-----BEGIN", "----BEGIN") }, /BEGIN line is missing/],
    [{ cert: new Uint8Array(17 << 20) }, /limit is 16 MiB/],
    [{ key: "pkcs11:token=web" }, /openPkcs11Key/],
    [{ pfx }, /cannot be used with cert or key/],
    [alone(der), /not PKCS #12, but a certificate/],
    [alone(site.cert + site.key), /it is PEM/],
    [alone(await convert(`pkcs12 -export -nokeys -in cert ${LOCK}`)), /0 private keys/],
    [await selfSigned("-newkey rsa:1024"), /1024 bits/],
    [await selfSigned("-newkey rsa-pss"), /RSA-PSS/],
    [await selfSigned(`${curve}secp256k1`), /none of ECDSA/],
    [await selfSigned(`${curve}P-256 -pkeyopt ec_param_enc:explicit`), /explicit curve/],
  ];
  for (const [options, message] of cases) {
    assert.throws(() => new TlsContext({ ...SERVER, ...options }), { message });
  }
});

test("a key derivation that would hold the event loop is refused", OPENSSL, async () => {
  using convert = converter(site);
  // A count of three bytes, raised in place. DER has no room there for more than 8,388,607.
  const raised = (der) =>
    Buffer.from(der.toString("hex").replaceAll("0203010001", "02037fffff"), "hex");
  const pfx = raised(await convert(`${PFX} ${LOCK} -iter 65537`));
  assert.throws(() => new TlsContext({ pfx, passphrase }), /costs more than the limit/);
  const scrypt = await convert(`pkcs8 -topk8 -in key -outform der -scrypt ${LOCK}`);
  const key = Buffer.from(scrypt.toString("hex").replace("020108020101", "02017f02017f"), "hex");
  assert.throws(() => new TlsContext({ ...SERVER, key, passphrase }), /key derivation costs/);
});

test("parameters on which a decoder would panic are called damaged", OPENSSL, async () => {
  using convert = converter(site);
  const edit = (der, from, to) => Buffer.from(der.toString("hex").replace(from, to), "hex");
  const pkcs8 = (flags) => convert(`pkcs8 -topk8 -in key -outform der ${LOCK} ${flags}`);
  // DES-EDE3-CBC's IV loses two bytes, to a NULL after it.
  const shortIv = (der) => edit(der, /(2a864886f70d0307)0408(.{12}).{4}/, "$10406$20500");
  const files = [
    { ...SERVER, key: shortIv(await pkcs8("-v2 des3")) },
    { ...SERVER, key: edit(await pkcs8("-scrypt -scrypt_N 2"), "020102020108", "020100020108") },
    { pfx: shortIv(await convert(`${PFX} ${LOCK} -nomac -keypbe DES-EDE3-CBC`)) },
  ];
  for (const file of files) {
    const expected = { code: "BAD_KEY", message: /its encryption parameters are damaged/ };
    assert.throws(() => new TlsContext({ ...file, passphrase }), expected);
  }
});

test("a damaged authority in a bundle is not blamed on the peer", OPENSSL, async () => {
  using convert = converter(site);
  const bundle = await convert("crl2pkcs7 -nocrl -outform der -certfile ca");
  // The certificate now names two signature algorithms.
  bundle[bundle.indexOf(Buffer.from("2a8648ce3d0403", "hex")) + 7]++;
  const open = () => new TlsContext({ ...SERVER, clientCaCerts: [bundle] });
  assert.throws(open, { code: "BAD_CERTIFICATE", message: /clientCaCerts/ });
});

test("a certificate may have what only a strict parser refuses", OPENSSL, async () => {
  using convert = converter(site);
  const flags = [
    `-set_serial 0x${"7f".repeat(30)}`,
    "-addext 2.25.329800735698586629295641978511506172918=ASN1:NULL",
  ];
  const cert = await convert(`req -x509 -key key -subj /O=a/CN=b ${flags.join(" ")}`);
  new TlsContext({ cert, key: site.key }).close();
  assert.throws(() => new TlsContext({ cert, key: rsa.key }), /certificate \(O=a, CN=b\)/);
});

test("no block of a bundle that could matter is skipped in silence", OPENSSL, async () => {
  using convert = converter(site);
  const rejected = await convert("x509 -in ca -addreject serverAuth");
  const { client } = await meet({}, { caCerts: [rejected + rsa.ca] });
  assert.equal(client.code, "CERTIFICATE_UNTRUSTED");
  using log = captureLog();
  const list = "-----BEGIN X509 CRL-----\nAAAA\n-----END X509 CRL-----\n";
  new TlsContext({ ...SERVER, clientCaCerts: [site.ca + list + site.key] }).close();
  assert.match(log.lines.join("\n"), /^.*X509 CRL block in clientCaCerts\[0\].*passed as crl$/);
});

test("a damaged binary file is never an internal error", OPENSSL, async () => {
  using convert = converter(site);
  const files = {
    cert: await convert("crl2pkcs7 -nocrl -outform der -certfile cert"),
    key: await convert(`pkcs8 -topk8 -in key -outform der -iter 1 ${LOCK}`),
    pfx: await convert(`${PFX} ${LOCK} -nomac -iter 1`),
  };
  const { below, pick } = seeded(5);
  let refusals = 0;
  for (let round = 0; round < 900; round++) {
    const name = pick(Object.keys(files));
    const damaged = Uint8Array.from(files[name]);
    for (let count = below(3); count >= 0; count--) damaged[below(damaged.length)] = below(256);
    using _log = captureLog();
    try {
      new TlsContext({ ...name !== "pfx" && SERVER, passphrase, [name]: damaged }).close();
    } catch (error) {
      assert.match(String(error.code), /^(BAD_KEY|BAD_CERTIFICATE|KEY_MISMATCH)$/, error.message);
      refusals++;
    }
  }
  assert.ok(refusals > 300, `Only ${refusals} were refused`);
});
