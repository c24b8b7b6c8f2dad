// A P-256 key in a token. The environment has its URI, its module and its PIN.

import assert from "node:assert/strict";
import process from "node:process";
import {
  type CertificateRequestOptions,
  makeCertificateRequest,
  openPkcs11Key,
  type Pkcs11Key,
  type Pkcs11Options,
} from "@fermata/async/tls";

const { TOKEN_KEY: uri, TOKEN_MODULE: module, TOKEN_PIN: pin } = process.env;
const options: Pkcs11Options = { module, pin, maxSessions: 2 };
using key: Pkcs11Key = await openPkcs11Key(uri!, options);
assert.deepEqual(key.schemes, ["ecdsa_secp256r1_sha256"]);
assert((await key.sign(Uint8Array.of(1), key.schemes[0])).length >= 64);

const request: CertificateRequestOptions = { key, hostnames: ["shop.test"] };
assert.match(await makeCertificateRequest(request), /^-----BEGIN CERTIFICATE REQUEST-----/);
