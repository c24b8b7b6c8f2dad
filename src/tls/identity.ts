import { causedBy, FermataError } from "../../ffi/error.ts";
import { check, Handle, native, textArgument } from "../../ffi/tls/library.ts";
import { copyBytes } from "../support/validate.ts";
import { type Key, SCHEMES, type SignatureScheme, type Signer, toSigner } from "./keys.ts";
import type { CertifiedKey, TlsVersion } from "./options.ts";
import { certificatesIn, keyIn } from "./pem.ts";

/** A certificate chain and its key, checked against each other and loaded. */
export class Identity {
  readonly handle: Handle;
  /** Whether signing pauses the handshake, as all but an elliptic-curve PEM key does. */
  readonly pauses: boolean;
  readonly #signer: Signer | undefined;
  readonly #schemes: SignatureScheme[] = [];

  constructor({ cert, key }: CertifiedKey, maxVersion: TlsVersion) {
    const chain = certificatesIn("cert", cert);
    if (typeof key !== "string") {
      this.#signer = toSigner(key);
      this.#schemes = [...this.#signer.schemes] as SignatureScheme[];
      checkVersion(this.#schemes, maxVersion);
    }
    const source = typeof key === "string" ? keyIn(key) : this.#schemes.map((it) => SCHEMES[it]);
    const options = textArgument(JSON.stringify({ chain, key: source }));
    this.handle = new Handle(native().identity_new(...options), "Cannot use cert and key");
    // Only the library need keep the key.
    options[0].fill(0);
    this.pauses = this.#signer !== undefined || this.#uses("rsa_pss_rsae_sha256");
  }

  async sign(
    message: Uint8Array<ArrayBuffer>,
    scheme: SignatureScheme,
    signal: AbortSignal,
  ): Promise<Uint8Array> {
    try {
      return copyBytes("The signature", await this.#signer!.sign(message, scheme, signal));
    } catch (cause) {
      throw causedBy("SIGNER_FAILED", "The signer failed", cause);
    }
  }

  /** Has the signer sign once in each scheme. A PEM key was checked when it was loaded. */
  async check(signal: AbortSignal): Promise<void> {
    const probe = "Fermata key check, which is no part of any handshake";
    for (const scheme of this.#schemes) {
      if (!this.#uses(scheme)) continue;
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

  #uses(scheme: SignatureScheme): boolean {
    return native().identity_uses(this.handle.id, SCHEMES[scheme]) !== 0;
  }
}

function checkVersion(schemes: SignatureScheme[], maxVersion: TlsVersion): void {
  if (maxVersion === "TLSv1.2" || !schemes.every((it) => it.startsWith("rsa_pkcs1"))) return;
  const advice = 'use RSA-PSS, or set maxVersion: "TLSv1.2"';
  const message =
    `Cannot use key: it signs only with PKCS #1 v1.5, which TLS 1.3 forbids; ${advice}`;
  throw new FermataError("NO_COMMON_SCHEME", message);
}

const CACHE_SIZE = 1024;

/** What a lookup has returned lately, so that it can return plain PEM at little cost. */
export class IdentityCache {
  /** By chain, the least recently used first. */
  readonly #entries = new Map<string, { key: Key; identity: Identity }>();

  get({ cert, key }: CertifiedKey, maxVersion: TlsVersion): Identity {
    let entry = this.#entries.get(cert);
    if (entry === undefined || entry.key !== key) {
      entry = { key, identity: new Identity({ cert, key }, maxVersion) };
    }
    // A paused handshake may be about to use one that leaves, so the collector frees it.
    this.#entries.delete(cert);
    this.#entries.set(cert, entry);
    if (this.#entries.size > CACHE_SIZE) this.#entries.delete(this.#entries.keys().next().value!);
    return entry.identity;
  }

  clear(): void {
    this.#entries.clear();
  }
}
