// @ts-nocheck: tests are untyped
// Valid inputs of each reader, which the fuzzer damages.

import { Buffer } from "node:buffer";
import { folderWith, issueChain, openssl } from "../folder.ts";

export const PASSPHRASE = "secret";

/** One iteration, so that the time goes to parsing. */
const LOCK = `-passout pass:${PASSPHRASE} -iter 1`;
const URIS = [
  "pkcs11:token=web;object=site;type=private?pin-value=1234&module-name=softhsm2",
  "pkcs11:model=SoftHSM%20v2;id=%01%ff;slot-id=7;library-version=2.6?module-path=/lib/a.so",
  "pkcs11:manufacturer=é;serial=1;slot-description=a;pin-source=file:/run/pin",
];

/** The samples by the option that takes them, and the valid `cert` and `key` to go with one. */
export async function makeSamples() {
  using folder = folderWith({});
  const { leaf, middle, root } = await issueChain(folder);
  await openssl(folder, "req -x509 -newkey rsa:2048 -nodes -keyout rsa.key -subj /CN=é", "rsa");
  await openssl(folder, "req -x509 -newkey ed25519 -nodes -keyout ed.key -subj /CN=a/O=b", "ed");
  const convert = async (lines) => {
    const files = [];
    for (const line of lines) files.push((await openssl(folder, line, "out"), folder.bytes("out")));
    return files;
  };
  const inBothForms = (lines) => convert(lines.flatMap((it) => [it, `${it} -outform der`]));
  const forEachKey = (lines) => ["leaf", "rsa", "ed"].flatMap(lines);
  const samples = {
    cert: await inBothForms([
      ...forEachKey((name) => [`x509 -in ${name}`]),
      "x509 -in leaf -text",
      "x509 -in leaf -addtrust serverAuth -addreject clientAuth -setalias a",
      "crl2pkcs7 -nocrl -certfile leaf -certfile middle",
    ]),
    key: [
      ...await inBothForms([
        ...forEachKey((name) => [`pkcs8 -topk8 -nocrypt -in ${name}.key`]),
        ...["", " -v2 des3", " -v1 PBE-SHA1-3DES", " -scrypt -scrypt_N 2"]
          .map((way) => `pkcs8 -topk8 -in leaf.key ${LOCK}${way}`),
        "ec -in leaf.key",
        "ec -in leaf.key -param_enc explicit",
        "rsa -in rsa.key -traditional",
      ]),
      ...await convert(
        ["aes128", "des3"].map((it) => `ec -in leaf.key -${it} -passout pass:${PASSPHRASE}`),
      ),
    ],
    // Without a MAC or encryption, damage reaches the inner parsers.
    pfx: await convert(
      ["", " -legacy", " -nomac", " -legacy -nomac", " -nomac -keypbe NONE -certpbe NONE"]
        .flatMap((way) => ["leaf", "rsa"].map((name) => `-in ${name} -inkey ${name}.key${way}`))
        .map((flags) => `pkcs12 -export -certfile middle -name a ${LOCK} ${flags}`),
    ),
    publicKey: await inBothForms([
      ...forEachKey((name) => [`pkey -pubout -in ${name}.key`]),
      "rsa -in rsa.key -RSAPublicKey_out",
      "x509 -in rsa",
    ]),
    uri: URIS.map((it) => Buffer.from(it)),
  };
  const key = folder.read("leaf.key");
  samples.cert.push(Buffer.from(root + key + leaf + middle));
  return { samples, valid: { cert: leaf, key } };
}
