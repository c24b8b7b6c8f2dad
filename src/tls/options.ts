// The public types that describe a context and a handshake.

import type { FileContents } from "./files/pem.ts";
import type { Key, SignatureScheme } from "./keys.ts";

/** A version of the protocol. */
export type TlsVersion = "TLSv1.2" | "TLSv1.3";

/** A certificate chain and its key. */
export interface CertifiedKey {
  /**
   * The chain, in PEM, DER or PKCS #7, with at most 256 certificates in any order. It is sent leaf
   * first, without duplicates.
   */
  cert: FileContents;
  /** The private key of this side's certificate, or a signer for it. */
  key: Key;
  /**
   * Decrypts `key`: PKCS #8 under PBES2 or 3DES, or OpenSSL's older PEM encryption with AES or
   * 3DES. The limit is 10,000,000 iterations, or 1 GiB of scrypt's memory times its lanes.
   */
  passphrase?: string;
}

/** A certificate chain and its key, in one PKCS #12 file. */
export interface PfxFile {
  /**
   * The file's DER, with one key. OpenSSL's `-legacy` form works too. The limit is 16 encrypted
   * parts of 1,000,000 iterations each.
   */
  pfx: FileContents;
  /** Decrypts `pfx`. */
  passphrase?: string;
}

/** Either `cert` and `key`, or `pfx`. */
export interface Credentials extends Partial<CertifiedKey>, Partial<PfxFile> {}

/** What a client offers in its first message. */
export interface ClientHello {
  /** Its application protocols, the preferred one first. */
  readonly alpnProtocols: readonly string[];
  /** The signature schemes that it accepts and has a cipher suite for, the preferred one first. */
  readonly schemes: readonly SignatureScheme[];
}

/**
 * Finds the certificate for the name that a client asks for, which is `null` if it names none. With
 * no result, the context's certificate is used. The signal aborts if the handshake fails. The last
 * 1,024 results stay parsed, so returning the same PEM again is cheap.
 */
export type CertificateLookup = (
  serverName: string | null,
  signal: AbortSignal,
  hello: ClientHello,
) => CertifiedKey | PfxFile | undefined | null | Promise<CertifiedKey | PfxFile | undefined | null>;

/** What a handshake offers and accepts. A client needs a certificate only for mutual TLS. */
export interface HandshakeOptions extends Credentials {
  /** For a server: chooses a certificate by the name that the client asks for. */
  lookupCertificate?: CertificateLookup;
  /** The application protocols to offer or accept, the preferred one first. */
  alpnProtocols?: readonly string[];
  /**
   * For a client: authorities to trust in addition to the default ones, or a store that replaces
   * those. Each store is read once, and its unusable certificates are skipped.
   *
   * - `"system"` is the operating system's store, plus `NODE_EXTRA_CA_CERTS`. `SSL_CERT_FILE` and
   *   `SSL_CERT_DIR` replace the store. On macOS and Windows the runtime lists the store, which
   *   Node can from 22.15.
   * - `"runtime"` is what `node:tls` trusts, including `NODE_EXTRA_CA_CERTS` and `DENO_CERT`.
   *
   * On Deno, `--allow-read` and `--allow-env` must cover those files and variables.
   */
  caCerts?: readonly FileContents[] | "system" | "runtime";
  /** For a client: whether to trust Mozilla's list. Defaults to true, unless a store is named. */
  defaultCaCerts?: boolean;
  /**
   * For a server: asks clients for a certificate from one of these authorities. A client's sessions
   * end when any certificate that it sent expires.
   */
  clientCaCerts?: readonly FileContents[];
  /** Whether a client may omit its certificate. Defaults to `"required"`. */
  clientAuth?: "required" | "optional";
  /**
   * Revocation lists, in PEM or DER. Each authority in the peer's chain then needs one that has not
   * expired, and its newest counts. A revoked authority is no longer trusted, nor are those below
   * it. A server refuses its earlier tickets once any list changes or expires.
   *
   * A version 1, delta or indirect list is a `BAD_CRL`, and so are several partitions of one list.
   * An authority with two keys under one name can use only the key that signed its newest list.
   */
  crl?: FileContents | readonly FileContents[];
  /**
   * An extra check of a peer whose chain has been verified. It also runs for resumed sessions. Any
   * result but `true` refuses the peer, with the alert `access_denied`.
   */
  verifyPeer?: (info: HandshakeInfo, signal: AbortSignal) => boolean | Promise<boolean>;
  /** Defaults to `"TLSv1.2"`. */
  minVersion?: TlsVersion;
  /** Defaults to `"TLSv1.3"`. */
  maxVersion?: TlsVersion;
  /**
   * Whether to resume this context's sessions, which needs no signature. Defaults to true.
   */
  resumption?: boolean;
  /**
   * For a server: 48 secret bytes that encrypt its tickets. Servers resume each other's sessions if
   * they have the same keys, `clientAuth`, `clientCaCerts` and `crl`. Defaults to random keys that
   * rotate.
   */
  ticketKeys?: ArrayBuffer | ArrayBufferView;
  /** Milliseconds for a whole handshake, including signing and queueing. Defaults to 10,000. */
  handshakeTimeout?: number;
  /**
   * How many handshakes may be running or paused at once; the rest queue. One that is waiting for
   * its peer does not count. Defaults to 1,024.
   */
  maxHandshakes?: number;
}

/** What a handshake agreed on. */
export interface HandshakeInfo {
  /** The application protocol, if both sides named any. */
  readonly alpnProtocol: string | null;
  /** The name that the client asked for, if any. */
  readonly serverName: string | null;
  /** The version of the protocol. */
  readonly version: TlsVersion;
  /** By its IANA name, such as `TLS_AES_256_GCM_SHA384`. */
  readonly cipherSuite: string;
  /** Such as `X25519MLKEM768`. A resumed TLS 1.2 session has none. */
  readonly keyExchange: string | null;
  /** Whether an earlier session was resumed. */
  readonly resumed: boolean;
  /** The peer's chain in DER, its own certificate first. `X509Certificate` can read them. */
  readonly peerCertificates: readonly Uint8Array<ArrayBuffer>[];
}

/** What a connection's `step` returns. The numbers are those of `SSL_get_error`. */
export enum HandshakeStatus {
  /** The handshake is complete. */
  Done = 0,
  /** It waits for the peer. */
  WantRead = 2,
  /** It is paused, and the async callback will be called. */
  WantAsync = 9,
  /** It is queued, because `maxHandshakes` is reached, or the job pool is full. */
  WantJob = 10,
}
