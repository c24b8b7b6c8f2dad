// Turns the options of `createServer`, including Node's, into those of a context.

import { Buffer } from "node:buffer";
import type { ServerOptions } from "node:http";
import type { Settings } from "node:http2";
import type { BlockList } from "node:net";
import { checkOptions, wrongType } from "../../support/validate.ts";
import { type ContextOptions, TLS_OPTIONS } from "../context_options.ts";
import type { FileContents } from "../files/pem.ts";
import type { LimitOptions } from "../limits.ts";
import { listFrom } from "../option_lists.ts";
import type { Credentials } from "../options.ts";
import { withIssuers } from "./certificates.ts";

/** The options of `node:tls` that {@linkcode createServer} accepts, in addition to Fermata's. */
export interface NodeTlsOptions {
  /** The authorities for `requestCert`. Any that complete the chain of `cert` are sent with it. */
  ca?: FileContents | readonly FileContents[];
  /** Asks clients for a certificate from one of `ca`. */
  requestCert?: boolean;
  /** False admits a client with no certificate. One with a bad certificate is still refused. */
  rejectUnauthorized?: boolean;
  /**
   * As `alpnProtocols`. Defaults to `["http/1.1"]`; put `"h2"` first to serve HTTP/2. The listener
   * then gets `node:http2`'s compatible request and response, and the server also emits `session`,
   * `stream` and `sessionError`.
   */
  ALPNProtocols?: readonly (string | Uint8Array)[] | Uint8Array;
  /** Chooses a certificate by name. Pass `done` plain options, not a `SecureContext`. */
  SNICallback?: (
    servername: string,
    done: (error: Error | null, credentials?: Credentials | null) => void,
  ) => unknown;
}

/** The options of {@linkcode createServer}: Fermata's, and those of `node:http`'s server. */
export interface CreateServerOptions
  extends ContextOptions, LimitOptions, NodeTlsOptions, ServerOptions {
  /** Closes connections from these addresses as they arrive. */
  blockList?: BlockList;
  /**
   * The initial settings of HTTP/2 sessions. The other options of `node:http2` are passed on too.
   */
  settings?: Settings;
}

const FIXED = "the ciphers, groups and signatures are fixed, and all are modern";
const ENGINE = "pass a signer, or the result of openPkcs11Key, as key";

/** Node's options that would change security if they were ignored, and what to do instead. */
const REFUSED = {
  ALPNCallback: "use ALPNProtocols",
  allowPartialTrustChain: "every certificate in ca is trusted, root or not",
  ciphers: FIXED,
  clientCertEngine: ENGINE,
  dhparam: FIXED,
  ecdhCurve: FIXED,
  honorCipherOrder: FIXED,
  privateKeyEngine: ENGINE,
  privateKeyIdentifier: ENGINE,
  pskCallback: "there are no pre-shared keys",
  pskIdentityHint: "there are no pre-shared keys",
  secureContext: "pass cert and key, or a TlsContext as context",
  secureOptions: "use minVersion, maxVersion or resumption",
  secureProtocol: "use minVersion and maxVersion",
  sessionTimeout: "a ticket lasts 12 hours; see resumption and ticketKeys",
  sigalgs: FIXED,
};
const CONTEXT_NAMES = [...Object.keys(TLS_OPTIONS), "context"];
const NODE_NAMES = ["ca", "requestCert", "rejectUnauthorized", "ALPNProtocols", "SNICallback"];
export const TLS_NAMES: readonly string[] = [
  ...CONTEXT_NAMES,
  ...NODE_NAMES,
  ...Object.keys(REFUSED),
];

/** The TLS part of a server's options. */
export type SecureOptions = ContextOptions & NodeTlsOptions;

/** The options for TLS that are set. */
export function secureOptions(options: CreateServerOptions): SecureOptions {
  checkOptions(options);
  return pick(options, TLS_NAMES);
}

/** The options in `names` that are set. A spread would drop inherited ones. */
export function pick(options: object, names: readonly string[]): object {
  const entries = names.map((name) => [name, Reflect.get(options, name)]);
  // To Node, null means none.
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined && value !== null));
}

/** The options for the runtime's servers, which must not see a key. */
export function httpOptions(options: CreateServerOptions): ServerOptions {
  return omit(options, TLS_NAMES);
}

export function omit(options: object, names: readonly string[]): object {
  return Object.fromEntries(Object.entries(options).filter(([name]) => !names.includes(name)));
}

/** Throws if an option of `refused` is set, with that option's advice. */
export function refuse(given: object, refused: Record<string, string>): void {
  for (const [name, advice] of Object.entries(refused)) {
    const value: unknown = Reflect.get(given, name);
    if (value || (name === "sessionTimeout" && value === 0)) {
      throw new TypeError(`${name} is not supported: ${advice}`);
    }
  }
}

export function contextOptions(given: SecureOptions): ContextOptions {
  refuse(given, REFUSED);
  const { ca: _, requestCert: __, rejectUnauthorized: ___, ALPNProtocols, ...options } = given;
  if (options.context !== undefined) {
    const extra = NODE_NAMES.find((name) => name in given);
    if (extra) {
      throw new TypeError(`${extra} cannot be used with context; set it on the TlsContext`);
    }
    return options;
  }
  if (ALPNProtocols !== undefined) {
    if (options.alpnProtocols) throw conflict("ALPNProtocols", "alpnProtocols");
    options.alpnProtocols = listFrom("ALPNProtocols", protocolsIn(ALPNProtocols));
  }
  return { ...options, ...credentialsIn(given), ...clientChecksIn(given) };
}

export function credentialsIn(options: SecureOptions): ContextOptions {
  const credentials: Record<string, unknown> = {};
  for (const [name, field] of [["cert"], ["key", "pem"], ["pfx", "buf"]] as const) {
    const list: unknown = options[name];
    if (!Array.isArray(list)) continue;
    if (list.length > 1) {
      throw new TypeError(`${name} must not have several entries; use lookupCertificate`);
    }
    const [item] = list;
    const isWrapped = field !== undefined && field in Object(item);
    credentials[name] = isWrapped ? item[field] : item;
    if (isWrapped && item.passphrase !== undefined) credentials.passphrase = item.passphrase;
  }
  const { cert, ca } = { ...options, ...credentials };
  if (cert !== undefined && ca) credentials.cert = withIssuers(cert, listFrom("ca", ca));
  return credentials;
}

function clientChecksIn(options: SecureOptions): ContextOptions {
  const { ca, requestCert, rejectUnauthorized, clientCaCerts, clientAuth } = options;
  for (const [name, value] of Object.entries({ requestCert, rejectUnauthorized })) {
    if (typeof (value ?? true) !== "boolean") throw wrongType(name, "true or false", value);
  }
  if (clientCaCerts && requestCert === false) throw conflict("requestCert: false", "clientCaCerts");
  if (!requestCert && !clientCaCerts) return {};
  if (requestCert && ca && clientCaCerts) throw conflict("ca", "clientCaCerts");
  if (rejectUnauthorized !== undefined && clientAuth) {
    throw conflict("rejectUnauthorized", "clientAuth");
  }
  const authorities = clientCaCerts ?? listFrom("ca", ca ?? []);
  // Node would take any certificate from a public authority.
  if (!clientCaCerts && authorities.length === 0) {
    throw new TypeError("requestCert needs ca, the authorities that issue client certificates");
  }
  const isOptional = rejectUnauthorized === false;
  return { clientCaCerts: authorities, clientAuth: isOptional ? "optional" : clientAuth };
}

/** Bytes are in the wire format, where each name follows its length. */
function protocolsIn(list: NonNullable<NodeTlsOptions["ALPNProtocols"]>): string[] {
  const text = (name: unknown) => name instanceof Uint8Array ? `${Buffer.from(name)}` : name;
  if (Array.isArray(list)) return Array.from(list, text) as string[];
  if (!(list instanceof Uint8Array)) throw wrongType("ALPNProtocols", "an array or bytes", list);
  const names: string[] = [];
  for (let at = 0; at < list.length; at += 1 + list[at]) {
    if (at + list[at] >= list.length) throw new RangeError("ALPNProtocols ends inside a name");
    names.push(text(list.subarray(at + 1, at + 1 + list[at])) as string);
  }
  return names;
}

export function conflict(name: string, other: string): TypeError {
  return new TypeError(`${name} cannot be used with ${other}; pass only one of them`);
}
