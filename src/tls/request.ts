import { FermataError } from "../../ffi/error.ts";
import {
  callWith,
  check,
  Handle,
  native,
  takeJson,
  takeReply,
  takeText,
} from "../../ffi/tls/library.ts";
import { checkOptions, checkSignal } from "../support/validate.ts";
import { abortable } from "./abortable.ts";
import { signNatively } from "./bodies.ts";
import { checkHostnames } from "./dev_certificate.ts";
import { type FileContents, isFileContents } from "./files/pem.ts";
import { readKey, readPublicKey } from "./files/read.ts";
import { signWith } from "./identity.ts";
import {
  type Key,
  schemeName,
  SCHEMES,
  type SignatureScheme,
  type Signer,
  toSigner,
} from "./keys.ts";
import { tokenHandleOf } from "./pkcs11.ts";

/** The options of {@linkcode makeCertificateRequest}. */
export interface CertificateRequestOptions {
  /** Signs the request. */
  key: Key;
  /** The subjectAltName's host names and IP addresses. The first is also the common name. */
  hostnames: readonly string[];
  /**
   * A public key or a certificate. It is needed for a signer, a non-extractable `CryptoKey`, or a
   * token that lacks the public key.
   */
  publicKey?: FileContents | CryptoKey;
  /** Decrypts the key. */
  passphrase?: string;
  /** Stops waiting for the signature, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

const FAILED = "Cannot make the certificate request";

/**
 * Makes a PKCS #10 request in PEM, with which any kind of key can get a certificate.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { makeCertificateRequest } from "@fermata/async/tls";
 *
 * const algorithm = { name: "ECDSA", namedCurve: "P-256" };
 * const { privateKey: key, publicKey } = await crypto.subtle.generateKey(algorithm, false, ["sign"]);
 * const request = await makeCertificateRequest({ key, publicKey, hostnames: ["shop.test"] });
 * assert.match(request, /^-----BEGIN CERTIFICATE REQUEST-----/);
 * ```
 */
export async function makeCertificateRequest(options: CertificateRequestOptions): Promise<string> {
  checkOptions(options);
  const { key, hostnames, passphrase, signal = new AbortController().signal } = options;
  checkHostnames(hostnames);
  checkSignal(signal);
  signal.throwIfAborted();
  const publicKey = options.publicKey === undefined
    ? undefined
    : readPublicKey(await publicFile(options.publicKey));
  const isExtractable = key instanceof CryptoKey && key.extractable && key.type === "private";
  const file = isExtractable ? await crypto.subtle.exportKey("pkcs8", key) : key;
  const local = isFileContents(file) ? readKey(file, passphrase) : undefined;
  let request: Handle | undefined;
  try {
    const signer = local ? localSigner(local) : toSigner(key);
    const schemes = signer.schemes.map((it) => SCHEMES[it as SignatureScheme]);
    const start = { hostnames, publicKey, schemes, key: local?.id ?? tokenHandleOf(signer) ?? 0 };
    request = new Handle(callWith(native().request_new, start), FAILED);
    const reply = takeReply(check(native().request_message(request.id), FAILED));
    const [scheme, message] = [schemeName(reply[0] << 8 | reply[1]), reply.slice(2)];
    const signature = await abortable(signWith(signer, message, scheme, signal), signal);
    return takeText(
      check(native().request_finish(request.id, signature, signature.length), FAILED),
    );
  } finally {
    request?.free();
    local?.free();
  }
}

function localSigner({ id }: Handle): Signer {
  const schemes = takeJson<number[]>(native().key_schemes(id), FAILED).map(schemeName);
  return { schemes, sign: (...request) => signNatively(id, ...request) };
}

async function publicFile(key: FileContents | CryptoKey): Promise<FileContents> {
  if (!(key instanceof CryptoKey)) return key;
  if (key.type === "public" && key.extractable) return await crypto.subtle.exportKey("spki", key);
  throw new FermataError("BAD_KEY", "Cannot use publicKey: it is not an extractable public key");
}
