// The kinds of key, and the signature schemes.

import { FermataError } from "../../ffi/error.ts";
import { wrongType } from "../support/validate.ts";
import type { FileContents } from "./files/pem.ts";

/** A signature scheme, by its IANA name. TLS 1.3 has no `rsa_pkcs1` handshakes. */
export type SignatureScheme =
  | "ecdsa_secp256r1_sha256"
  | "ecdsa_secp384r1_sha384"
  | "ecdsa_secp521r1_sha512"
  | "ed25519"
  | "rsa_pss_rsae_sha256"
  | "rsa_pss_rsae_sha384"
  | "rsa_pss_rsae_sha512"
  | "rsa_pkcs1_sha256"
  | "rsa_pkcs1_sha384"
  | "rsa_pkcs1_sha512";

/** Signs with a key that is outside Fermata, such as in a KMS. */
export interface Signer {
  /** The {@linkcode SignatureScheme}s that it can sign in, the preferred one first. */
  readonly schemes: readonly string[];
  /**
   * Signs `message`, which is not yet hashed. An ECDSA signature may be raw or DER, and an RSA-PSS
   * salt is as long as the hash. The signal aborts if the handshake times out, is closed or loses
   * its peer.
   */
  sign(
    message: Uint8Array<ArrayBuffer>,
    scheme: SignatureScheme,
    signal: AbortSignal,
  ): Promise<Uint8Array | ArrayBuffer> | Uint8Array | ArrayBuffer;
}

/**
 * A private key's file contents, a `CryptoKey` that need not be extractable, a signer, or a PKCS
 * #11 key. A key from a file signs on the offload engine if it is RSA, and otherwise inline.
 */
export type Key = FileContents | CryptoKey | Signer;

/** Each scheme's number in the protocol. */
export const SCHEMES: Readonly<Record<SignatureScheme, number>> = {
  ecdsa_secp256r1_sha256: 0x0403,
  ecdsa_secp384r1_sha384: 0x0503,
  ecdsa_secp521r1_sha512: 0x0603,
  ed25519: 0x0807,
  rsa_pss_rsae_sha256: 0x0804,
  rsa_pss_rsae_sha384: 0x0805,
  rsa_pss_rsae_sha512: 0x0806,
  rsa_pkcs1_sha256: 0x0401,
  rsa_pkcs1_sha384: 0x0501,
  rsa_pkcs1_sha512: 0x0601,
};

export function schemeName(number: number): SignatureScheme {
  return (Object.keys(SCHEMES) as SignatureScheme[]).find((name) => SCHEMES[name] === number)!;
}

/** Converts any key except a file to a signer, and checks its schemes. */
export function toSigner(key: unknown): Signer {
  if (key instanceof CryptoKey) return cryptoKeySigner(key);
  const { schemes, sign } = Object(key) as Partial<Signer>;
  if (key instanceof Promise) throw new TypeError("key is a Promise; await it first");
  if (typeof sign !== "function") {
    throw wrongType("key", "PEM, DER, a CryptoKey, a PKCS #11 key or { schemes, sign }", key);
  }
  if (!Array.isArray(schemes) || schemes.length === 0) {
    throw wrongType("key.schemes", "an array of at least one name", schemes);
  }
  for (const scheme of schemes) {
    if (Object.hasOwn(SCHEMES, scheme)) continue;
    throw wrongType("Each of key.schemes", `one of ${Object.keys(SCHEMES).join(", ")}`, scheme);
  }
  return key as Signer;
}

function cryptoKeySigner(key: CryptoKey): Signer {
  const refuse = (why: string) => new FermataError("BAD_KEY", `Cannot use the CryptoKey: ${why}`);
  if (key.type !== "private") throw refuse(`it is a ${key.type} key, not a private one`);
  if (!key.usages.includes("sign")) throw refuse('its usages do not include "sign"');
  const [scheme, parameters] = signingMethod(key.algorithm);
  if (!Object.hasOwn(SCHEMES, scheme)) throw refuse(`TLS has no scheme ${scheme}`);
  return { schemes: [scheme], sign: (message) => crypto.subtle.sign(parameters, key, message) };
}

/** WebCrypto ties a key to one padding and hash, and so to one scheme. */
function signingMethod(algorithm: KeyAlgorithm): [string, Algorithm | EcdsaParams | RsaPssParams] {
  const { name, namedCurve, hash } = algorithm as EcKeyAlgorithm & RsaHashedKeyAlgorithm;
  const bits = Number((namedCurve ?? hash?.name)?.split("-")[1]);
  switch (name) {
    case "ECDSA": {
      const hashBits = Math.min(bits, 512);
      return [`ecdsa_secp${bits}r1_sha${hashBits}`, { name, hash: `SHA-${hashBits}` }];
    }
    case "RSA-PSS":
      return [`rsa_pss_rsae_sha${bits}`, { name, saltLength: bits / 8 }];
    case "RSASSA-PKCS1-v1_5":
      return [`rsa_pkcs1_sha${bits}`, { name }];
    default:
      return [name.toLowerCase(), { name }];
  }
}
