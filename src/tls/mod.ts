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
export { connectTls, type ConnectTlsOptions } from "./connect.ts";
export { type TlsAsyncCallback, TlsConnection } from "./connection.ts";
export { TlsContext, type TlsOptions } from "./context.ts";
export type { ContextOptions } from "./context_options.ts";
export {
  type CertificateOptions,
  type MadeCertificate,
  makeCertificate,
} from "./dev_certificate.ts";
export type { FileContents } from "./files/pem.ts";
export { Agent, type AgentOptions } from "./https/agent.ts";
export { type ClientSocket, connect, type ConnectOptions } from "./https/client.ts";
export type { ClientOptions } from "./https/client_options.ts";
export type { CreateServerOptions, NodeTlsOptions } from "./https/options.ts";
export { createServer, type HttpsServer } from "./https/server.ts";
export type { Key, SignatureScheme, Signer } from "./keys.ts";
export type { LimitOptions } from "./limits.ts";
export { listenTls, type ListenTlsOptions, type TlsListener } from "./listener.ts";
export {
  type CertificateLookup,
  type CertifiedKey,
  type ClientHello,
  type Credentials,
  type HandshakeInfo,
  type HandshakeOptions,
  HandshakeStatus,
  type PfxFile,
  type TlsVersion,
} from "./options.ts";
export { openPkcs11Key, type Pkcs11Key, type Pkcs11Options } from "./pkcs11.ts";
export { type CertificateRequestOptions, makeCertificateRequest } from "./request.ts";
export type { HttpOptions, ServeHandler, ServeHandlerInfo } from "./serve/http_server.ts";
export { serve, type ServeOptions, type TlsServer } from "./serve/serve.ts";
export type { Addr, Conn, NetAddr } from "./transport/conn.ts";
