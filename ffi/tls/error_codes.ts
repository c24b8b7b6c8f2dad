/** What went wrong in `@fermata/async/tls`. */
export type TlsErrorCode = "HANDSHAKE_FAILED";
