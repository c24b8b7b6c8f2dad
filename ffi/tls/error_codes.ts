/** What went wrong in `@fermata/async/tls`; `docs/tls-errors.md` explains each. */
export type TlsErrorCode =
  // Set-up
  | "BAD_CERTIFICATE"
  | "BAD_KEY"
  | "BAD_CRL"
  | "KEY_MISMATCH"
  | "BAD_SERVER_NAME"
  | "UNSAFE_SETTING"
  // A PKCS #11 token
  | "KEY_NOT_FOUND"
  | "KEY_AMBIGUOUS"
  | "PIN_REFUSED"
  | "MECHANISM_REFUSED"
  | "TOKEN_FAILED"
  // This side's part of a handshake
  | "SIGNER_FAILED"
  | "BAD_SIGNATURE"
  | "LOOKUP_FAILED"
  | "NO_CERTIFICATE"
  // The peer's certificate
  | "CERTIFICATE_REQUIRED"
  | "CERTIFICATE_EXPIRED"
  | "CERTIFICATE_UNTRUSTED"
  | "CERTIFICATE_WRONG_NAME"
  | "CERTIFICATE_INVALID"
  | "CERTIFICATE_REVOKED"
  | "REVOCATION_UNKNOWN"
  | "PEER_REJECTED"
  // The exchange
  | "NO_COMMON_SCHEME"
  | "PEER_INCOMPATIBLE"
  | "HANDSHAKE_TIMEOUT"
  | "IDLE_TIMEOUT"
  | "TLS_ALERT"
  | "TLS_PROTOCOL"
  | "CONNECTION_CUT";
