// Node's two ways to choose a certificate by name, as lookups.

import { checkOptions, wrongType } from "../../support/validate.ts";
import { Identity } from "../identity.ts";
import type { CertificateLookup, CertifiedKey, Credentials, PfxFile } from "../options.ts";
import { credentialsIn, type NodeTlsOptions, secureOptions } from "./options.ts";

type Found = CertifiedKey | PfxFile;

const PER_NAME = ["cert", "key", "pfx", "passphrase"];

/** The certificates that `addContext` has been given. */
export class NamedCertificates {
  readonly #byName = new Map<string, { pattern: RegExp; found: Found }>();

  add(hostname: string, options: Credentials): void {
    if (typeof hostname !== "string" || hostname === "") {
      throw wrongType("The hostname of addContext", "a host name", hostname);
    }
    const found = certificateIn(options, "addContext");
    // Load it once, so that a mistake throws here and not in a handshake.
    new Identity(found, "TLSv1.2").handle.free();
    const source = hostname.replace(/[^\w*]/g, "\\$&").replaceAll("*", "[^.]*");
    this.#byName.delete(hostname);
    this.#byName.set(hostname, { pattern: RegExp(`^${source}$`, "i"), found });
  }

  /** A lookup that tries `first` and then these. As in Node, the last one that was added wins. */
  after(first: CertificateLookup | undefined): CertificateLookup | undefined {
    if (this.#byName.size === 0) return first;
    return async (name, ...rest) =>
      await first?.(name, ...rest) ?? (name === null ? undefined : this.#find(name));
  }

  #find(name: string): Found | undefined {
    return [...this.#byName.values()].findLast(({ pattern }) => pattern.test(name))?.found;
  }
}

export function lookupFor(callback: NodeTlsOptions["SNICallback"]): CertificateLookup {
  if (typeof callback !== "function") throw wrongType("SNICallback", "a function", callback);
  return async (name) => {
    if (name === null) return undefined;
    const options = await new Promise<Credentials | null | undefined>((resolve, reject) => {
      const result = callback(name, (error, found) => error ? reject(error) : resolve(found));
      if (result instanceof Promise) result.catch(reject);
    });
    return options ? certificateIn(options, "SNICallback") : undefined;
  };
}

function certificateIn(options: Credentials, source: string): Found {
  checkOptions(options);
  if ("context" in options) {
    const advice = "whose key cannot be read; pass the options that it was created from";
    throw new TypeError(`${source} cannot use the result of tls.createSecureContext, ${advice}`);
  }
  const given = secureOptions(options);
  // Node would apply an option such as `ca` or `crl` to this name's clients.
  const extra = Object.keys(given).find((name) => !PER_NAME.includes(name));
  if (extra) {
    throw new TypeError(`${source} cannot set ${extra} for one name; set it on the server`);
  }
  return { ...given, ...credentialsIn(given) } as Found;
}
