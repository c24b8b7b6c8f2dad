import { causedBy, FermataError } from "../../ffi/error.ts";
import { callWith, check, Handle, native, takeJson, textArgument } from "../../ffi/tls/library.ts";
import { copyBytes } from "../support/validate.ts";
import { warnings } from "./faults.ts";
import { bytesOf, isFileContents } from "./files/pem.ts";
import { readCertificates, readKey, readPfx } from "./files/read.ts";
import { schemeName, SCHEMES, type SignatureScheme, type Signer, toSigner } from "./keys.ts";
import type { Credentials, TlsVersion } from "./options.ts";
import { tokenHandleOf } from "./pkcs11.ts";

/** As `Description` in rust/tls/src/identity.rs. */
interface Description {
  pauses: boolean;
  schemes: number[];
  dates: { subject: string; notBefore: number; notAfter: number }[];
}

/** A certificate chain and its key, checked against each other and loaded. */
export class Identity {
  readonly handle: Handle;
  /**
   * Whether signing pauses the handshake, which is true except for an elliptic-curve key from a
   * file.
   */
  readonly pauses: boolean;
  readonly isInToken: boolean;
  /** `undefined` if the key came from a file. */
  readonly #signer: Signer | undefined;
  readonly #schemes: SignatureScheme[];
  readonly #dates: Description["dates"];

  constructor(credentials: Credentials, maxVersion: TlsVersion) {
    const { chain, key } = read(credentials);
    this.#signer = key instanceof Handle ? undefined : key;
    const token = tokenHandleOf(key);
    this.isInToken = token !== undefined;
    const source = key instanceof Handle ? key.id : token ?? key.schemes.map(numberOf);
    try {
      const result = callWith(native().identity_new, { chain, key: source });
      this.handle = new Handle(result, `Cannot use ${credentials.pfx ? "pfx" : "cert and key"}`);
    } finally {
      if (key instanceof Handle) key.free();
    }
    const description = native().identity_describe(this.handle.id);
    const { pauses, schemes, dates } = takeJson<Description>(description, "Cannot use cert");
    this.pauses = pauses;
    this.#schemes = schemes.map(schemeName);
    this.#dates = dates;
    checkVersion(this.#schemes, maxVersion);
  }

  sign(
    message: Uint8Array<ArrayBuffer>,
    scheme: SignatureScheme,
    signal: AbortSignal,
  ): Promise<Uint8Array> {
    return signWith(this.#signer!, message, scheme, signal);
  }

  /** Has the signer sign once in each scheme. A key from a file was checked when it was loaded. */
  async check(signal: AbortSignal): Promise<void> {
    const probe = "Fermata key check, which is no part of any handshake";
    for (const scheme of this.#signer ? this.#schemes : []) {
      const signature = await this.sign(new TextEncoder().encode(probe), scheme, signal);
      const { id } = this.handle;
      if (id === 0) {
        throw new FermataError("CLOSED", "Cannot check the key: it is no longer in use");
      }
      native().answer(signature, signature.length);
      const result = native().identity_check(id, SCHEMES[scheme], ...textArgument(probe));
      check(result, `The key failed its check in ${scheme}`);
    }
  }

  /** A certificate that is out of date is still sent, since only the peer can refuse it. */
  warnOfDates(): void {
    const now = Date.now() / 1000;
    for (const { subject, notBefore, notAfter } of this.#dates) {
      if (now >= notBefore && now < notAfter + 1) continue;
      const date = (seconds: number) => new Date(seconds * 1000).toISOString().replace(".000", "");
      const fault = now < notBefore
        ? `is not valid until ${date(notBefore)}; check the clock`
        : `expired at ${date(notAfter)}; renew it`;
      const line = `This side's TLS certificate ${JSON.stringify(subject)} ${fault}`;
      warnings.say(line, line);
    }
  }
}

export async function signWith(
  signer: Signer,
  ...request: Parameters<Signer["sign"]>
): Promise<Uint8Array> {
  try {
    return copyBytes("The signature", await signer.sign(...request));
  } catch (cause) {
    throw causedBy("SIGNER_FAILED", "The signer failed", cause);
  }
}

function read({ cert, key, pfx, passphrase }: Credentials) {
  if (pfx === undefined) {
    const chain = readCertificates("cert", cert, "chain");
    return { chain, key: isFileContents(key) ? readKey(key, passphrase) : toSigner(key) };
  }
  if (cert === undefined && key === undefined) return readPfx(pfx, passphrase);
  throw new TypeError("pfx cannot be used with cert or key, because it contains both");
}

function numberOf(scheme: string): number {
  return SCHEMES[scheme as SignatureScheme];
}

function checkVersion(schemes: SignatureScheme[], maxVersion: TlsVersion): void {
  if (maxVersion === "TLSv1.2" || !schemes.every((it) => it.startsWith("rsa_pkcs1"))) return;
  const advice = 'use RSA-PSS, or set maxVersion: "TLSv1.2"';
  const message =
    `Cannot use key: it signs only with PKCS #1 v1.5, which TLS 1.3 forbids; ${advice}`;
  throw new FermataError("NO_COMMON_SCHEME", message);
}

const CACHE_SIZE = 1024;

/** A lookup's recent results, parsed, so that returning the same files again is cheap. */
export class IdentityCache {
  /** By chain, the least recently used first. */
  readonly #entries = new Map<unknown, { key: unknown; passphrase: unknown; identity: Identity }>();

  get(credentials: Credentials, maxVersion: TlsVersion): Identity {
    const { cert, pfx, passphrase } = credentials;
    const [name, key] = [comparable(pfx ?? cert), comparable(credentials.key)];
    let entry = this.#entries.get(name);
    if (entry === undefined || entry.key !== key || entry.passphrase !== passphrase) {
      entry = { key, passphrase, identity: new Identity(credentials, maxVersion) };
    }
    // A paused handshake may still use an evicted identity, so the garbage collector frees it.
    this.#entries.delete(name);
    this.#entries.set(name, entry);
    if (this.#entries.size > CACHE_SIZE) this.#entries.delete(this.#entries.keys().next().value);
    return entry.identity;
  }

  clear(): void {
    this.#entries.clear();
  }
}

/** Bytes compare by their contents, since a lookup may read a file anew, or refill one buffer. */
function comparable(value: unknown): unknown {
  return isFileContents(value) && typeof value !== "string"
    ? bytesOf(value).toString("base64")
    : value;
}
