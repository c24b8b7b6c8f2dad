/**
 * TLS 1.3 and 1.2 whose handshake pauses while the key signs elsewhere: in a KMS, an HSM, another
 * process or another thread.
 *
 * ```ts
 * import { sign } from "node:crypto";
 * import { makeCertificate, serve, type Signer } from "@fermata/async/tls";
 *
 * const { cert, key: pem } = await makeCertificate();
 * const key: Signer = {
 *   schemes: ["ecdsa_secp256r1_sha256"],
 *   sign: async (message) => await sign("sha256", message, pem), // ask a KMS here
 * };
 * const server = serve({ hostname: "127.0.0.1", port: 0, cert, key }, () => new Response("hi"));
 * await server.shutdown();
 * ```
 *
 * @module
 */

export { FermataError, type FermataErrorCode } from "../../ffi/error.ts";
export type { TlsErrorCode } from "../../ffi/tls/error_codes.ts";
export { EngineStatus } from "../jobs/inner.ts";
export { TlsConnection } from "./connection.ts";
export { TlsContext } from "./context.ts";
export {
  type CertificateOptions,
  type MadeCertificate,
  makeCertificate,
} from "./dev_certificate.ts";
export type { ServeHandler, ServeHandlerInfo } from "./http_server.ts";
export type { Key, SignatureScheme, Signer } from "./keys.ts";
export {
  connectTls,
  type ConnectTlsOptions,
  type ContextOptions,
  listenTls,
  type ListenTlsOptions,
  type TlsListener,
} from "./net.ts";
export {
  type CertificateLookup,
  type CertifiedKey,
  type HandshakeInfo,
  HandshakeStatus,
  type TlsAsyncCallback,
  type TlsOptions,
  type TlsVersion,
} from "./options.ts";
export { serve, type ServeOptions, type TlsServer } from "./serve.ts";
