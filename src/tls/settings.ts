// A context's options, checked and loaded. `TlsContext` is the public wrapper.

import { causedBy, FermataError } from "../../ffi/error.ts";
import { callWith, check, Handle, native, takeJson, textArgument } from "../../ffi/tls/library.ts";
import {
  checkInteger,
  checkOptionalFunction,
  checkOptions,
  copyBytes,
  wrongType,
} from "../support/validate.ts";
import { bodies } from "./bodies.ts";
import { warnings } from "./faults.ts";
import { type Purpose, readCertificates, readRevocationLists } from "./files/read.ts";
import { Identity, IdentityCache } from "./identity.ts";
import { readList } from "./option_lists.ts";
import type {
  CertificateLookup,
  ClientHello,
  Credentials,
  HandshakeOptions,
  TlsVersion,
} from "./options.ts";
import { Places } from "./places.ts";
import { runtimeAuthorities, systemAuthorities } from "./trust.ts";

const VERSIONS = { "TLSv1.2": 0x0303, "TLSv1.3": 0x0304 };
const TICKET_KEYS_LENGTH = 48;

export class Settings {
  readonly handshakeTimeout: number;
  readonly asksForCertificates: boolean;
  readonly resumes: boolean;
  readonly places: Places;
  readonly verifyPeer: HandshakeOptions["verifyPeer"];
  readonly lookup: CertificateLookup | undefined;
  identity: Identity | undefined;
  /** Whether its ticket keys came from the user, rather than being generated. */
  hasChosenTicketKeys = false;
  readonly #handle: Handle;
  readonly #maxVersion: TlsVersion;
  /** When the first revocation list expires, in seconds since 1970. */
  readonly #crlExpiry: number | null;
  /** False once a later context has inherited the identity. */
  #ownsIdentity = true;
  readonly #found = new IdentityCache();

  constructor(options: HandshakeOptions) {
    checkOptions(options);
    const { cert, key, pfx, passphrase, handshakeTimeout = 10_000, maxHandshakes = 1024 } = options;
    for (const name of ["lookupCertificate", "verifyPeer"] as const) {
      checkOptionalFunction(name, options[name]);
    }
    this.handshakeTimeout = checkInteger("handshakeTimeout", handshakeTimeout, 1);
    this.places = new Places(checkInteger("maxHandshakes", maxHandshakes, 1));
    this.asksForCertificates = options.clientCaCerts !== undefined;
    this.resumes = options.resumption !== false;
    this.verifyPeer = options.verifyPeer;
    this.lookup = options.lookupCertificate;
    this.#maxVersion = options.maxVersion ?? "TLSv1.3";
    const encoded = nativeOptions(options);
    // Load the job bodies now, so that a missing permission fails here and not in a handshake.
    bodies();
    this.#handle = new Handle(
      callWith(native().context_new, encoded),
      "Cannot use the authorities",
    );
    this.#crlExpiry = options.crl === undefined
      ? null
      : takeJson(native().context_crl_expiry(this.#handle.id), "Cannot use crl");
    this.warnOfExpiredCrl();
    if (options.ticketKeys !== undefined) this.setTicketKeys(options.ticketKeys);
    if ([cert, key, pfx].some((it) => it !== undefined)) {
      this.setIdentity({ cert, key, pfx, passphrase });
    }
  }

  /** The context's handle. Throws if it is closed. */
  idFor(action: string): number {
    if (this.#handle.id !== 0) return this.#handle.id;
    throw new FermataError("CLOSED", `Cannot ${action}: the TLS context is closed`);
  }

  warnOfExpiredCrl(): void {
    if (this.#crlExpiry === null || Date.now() < this.#crlExpiry * 1000) return;
    const date = new Date(this.#crlExpiry * 1000).toISOString().replace(".000", "");
    const line = `A TLS revocation list expired at ${date}, so its authority's certificates are ` +
      "all refused; replace crl";
    warnings.say(line, line);
  }

  checkCanServe(): void {
    if (this.identity ?? this.lookup) return;
    throw new TypeError("A TLS server needs cert and key, pfx, or lookupCertificate");
  }

  setIdentity(credentials: Credentials): void {
    this.#useIdentity(new Identity(credentials, this.#maxVersion));
  }

  /** Takes over the certificate of `earlier`, unless this has one. */
  inheritIdentity(earlier: Settings): void {
    if (this.identity || !earlier.identity) return;
    earlier.idFor("keep the certificate");
    this.#useIdentity(earlier.identity);
    earlier.#ownsIdentity = false;
  }

  #useIdentity(identity: Identity): void {
    const result = native().context_set_identity(
      this.idFor("set the certificate"),
      identity.handle.id,
    );
    check(result, "Cannot set the certificate");
    if (this.#ownsIdentity) this.identity?.handle.free();
    this.identity = identity;
    this.#ownsIdentity = true;
    identity.warnOfDates();
  }

  getTicketKeys(): Uint8Array<ArrayBuffer> {
    const [id, keys] = [this.idFor("get the ticket keys"), new Uint8Array(TICKET_KEYS_LENGTH)];
    check(native().context_get_ticket_key(id, keys, keys.length), "Cannot get the ticket keys");
    return keys;
  }

  setTicketKeys(given: unknown): void {
    // Not `wrongType`, which would quote the secret.
    if (typeof given === "string") throw new TypeError("ticketKeys must be bytes, not a string");
    const keys = copyBytes("ticketKeys", given);
    if (keys.length !== TICKET_KEYS_LENGTH) {
      throw new RangeError(`ticketKeys must be ${TICKET_KEYS_LENGTH} bytes, not ${keys.length}`);
    }
    if (!this.resumes) throw new TypeError("ticketKeys cannot be used with resumption: false");
    const id = this.idFor("set the ticket keys");
    const result = native().context_set_ticket_key(id, keys, keys.length);
    keys.fill(0);
    check(result, "Cannot set the ticket keys");
    this.hasChosenTicketKeys = true;
  }

  /** Takes over the ticket keys that `earlier` shares with other servers, unless it is closed. */
  inheritTicketKeys(earlier: Settings): void {
    if (earlier.#handle.id === 0) return;
    const result = native().context_inherit_ticket_keys(this.#handle.id, earlier.#handle.id);
    check(result, "Cannot keep the ticket keys");
    this.hasChosenTicketKeys ||= earlier.hasChosenTicketKeys;
  }

  async lookUp(
    lookup: CertificateLookup,
    serverName: string | null,
    signal: AbortSignal,
    hello: ClientHello,
  ): Promise<Identity | undefined> {
    try {
      const found = await lookup(serverName, signal, hello);
      return found ? this.#found.get(found, this.#maxVersion) : undefined;
    } catch (cause) {
      const message = `The certificate lookup for ${serverName ?? "a client with no name"} failed`;
      throw causedBy("LOOKUP_FAILED", message, cause);
    }
  }

  /** Open connections keep their own references to the native objects. */
  close(): void {
    this.#handle.free();
    if (this.#ownsIdentity) this.identity?.handle.free();
    this.#found.clear();
  }
}

/** As `Options` in rust/tls/src/context.rs. */
function nativeOptions(options: HandshakeOptions): object {
  const { clientAuth, clientCaCerts, minVersion = "TLSv1.2", maxVersion = "TLSv1.3" } = options;
  const { caCerts, crl, defaultCaCerts = typeof caCerts !== "string", resumption = true } = options;
  checkChoice("minVersion", minVersion, Object.keys(VERSIONS));
  checkChoice("maxVersion", maxVersion, Object.keys(VERSIONS));
  if (minVersion > maxVersion) throw new RangeError("minVersion must not be above maxVersion");
  if (clientAuth !== undefined) checkChoice("clientAuth", clientAuth, ["required", "optional"]);
  // A missing or empty list would otherwise admit every client.
  if ((clientAuth ?? clientCaCerts) !== undefined && !clientCaCerts?.length) {
    throw new TypeError("To check clients, clientCaCerts must hold at least one certificate");
  }
  return {
    alpnProtocols: readList("alpnProtocols", options.alpnProtocols, checkProtocol),
    versions: [VERSIONS[minVersion], VERSIONS[maxVersion]],
    caCerts: serverAuthorities(caCerts),
    defaultCaCerts: checkChoice("defaultCaCerts", defaultCaCerts, [true, false]),
    clientCaCerts: authorities("clientCaCerts", clientCaCerts, "trustClients"),
    requiresClientCert: clientAuth !== "optional",
    resumption: checkChoice("resumption", resumption, [true, false]),
    crl: revocationLists(crl),
  };
}

function checkChoice<T>(name: string, value: T, choices: T[]): T {
  if (choices.includes(value)) return value;
  throw wrongType(name, choices.map((choice) => JSON.stringify(choice)).join(" or "), value);
}

function serverAuthorities(caCerts: unknown): string[] {
  if (caCerts === "system") return systemAuthorities();
  if (caCerts === "runtime") return runtimeAuthorities();
  return authorities("caCerts", caCerts, "trustServers");
}

function revocationLists(crl: unknown = []): object[] {
  if (!Array.isArray(crl)) return readRevocationLists("crl", crl);
  return readList("crl", crl, readRevocationLists).flat();
}

function authorities(name: string, files: unknown, purpose: Purpose): string[] {
  return readList(name, files, (each, file) => readCertificates(each, file, purpose)).flat();
}

function checkProtocol(name: string, protocol: unknown): string {
  if (typeof protocol !== "string") throw wrongType(name, "a string", protocol);
  checkInteger(`The length of ${name}`, textArgument(protocol)[1], 1, 255);
  return protocol.toWellFormed();
}
