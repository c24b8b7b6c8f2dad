// The public types that describe a context and a handshake.

import type { FileContents } from "./files/pem.ts";
import type { Key, SignatureScheme } from "./keys.ts";

/** A version of the protocol. */
export type TlsVersion = "TLSv1.2" | "TLSv1.3";

/** A certificate chain and its key. */
export interface CertifiedKey {
  /** The chain, in any order. */
  cert: FileContents;
  /** The key of this side's own certificate, or whatever signs for it. */
  key: Key;
  /** Decrypts the key. */
  passphrase?: string;
}

/** A certificate chain and its key, in one PKCS #12 file. */
export interface PfxFile {
  /** The file's bytes. */
  pfx: FileContents;
  /** Decrypts it. */
  passphrase?: string;
}

/** Either `cert` and `key`, or `pfx`. */
export interface Credentials extends Partial<CertifiedKey>, Partial<PfxFile> {}

/** What a client offers in its first message. */
export interface ClientHello {
  /** Its application protocols, the preferred one first. */
  readonly alpnProtocols: readonly string[];
  /** The schemes that it would accept a signature in, the preferred one first. */
  readonly schemes: readonly SignatureScheme[];
}

/**
 * Finds the certificate for the name that a client asks for, which is `null` if it names none.
 * With no result, the context's own is used. The signal aborts if the handshake fails meanwhile.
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
   * For a client: authorities to trust, besides the default ones. In place of those, `"system"`
   * trusts the operating system's store, and `"runtime"` what the runtime's `node:tls` trusts.
   */
  caCerts?: readonly FileContents[] | "system" | "runtime";
  /** For a client: whether to trust Mozilla's list. Defaults to true, unless a store is named. */
  defaultCaCerts?: boolean;
  /** For a server: asks clients for a certificate from one of these authorities. */
  clientCaCerts?: readonly FileContents[];
  /** Whether a client may go without a certificate. Defaults to `"required"`. */
  clientAuth?: "required" | "optional";
  /** Revocation lists. Each authority in the peer's chain then needs one that has not expired. */
  crl?: FileContents | readonly FileContents[];
  /**
   * A further check of a peer whose chain has been verified, also when it resumes a session.
   * Anything but `true` refuses it.
   */
  verifyPeer?: (info: HandshakeInfo, signal: AbortSignal) => boolean | Promise<boolean>;
  /** Defaults to `"TLSv1.2"`. */
  minVersion?: TlsVersion;
  /** Defaults to `"TLSv1.3"`. */
  maxVersion?: TlsVersion;
  /** Whether to resume this context's earlier sessions, with no signature. Defaults to true. */
  resumption?: boolean;
  /**
   * For a server: 48 secret bytes that encrypt its tickets. Servers that share them, and check
   * clients alike, resume each other's sessions. Defaults to random keys that rotate.
   */
  ticketKeys?: ArrayBuffer | ArrayBufferView;
  /** How long a whole handshake may take, in milliseconds. Defaults to 10,000. */
  handshakeTimeout?: number;
  /**
   * How many handshakes may be at work or paused at once; the rest wait their turn. One that is
   * waiting for its peer does not count. Defaults to 1,024.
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
  /** It waits for a place: `maxHandshakes` is reached, or the job pool is full. */
  WantJob = 10,
}
