// ./tls, which in this release is for Deno.

import assert from "node:assert/strict";
import { sign } from "node:crypto";
import {
  type CertificateLookup,
  type CertificateOptions,
  type CertifiedKey,
  connectTls,
  type ConnectTlsOptions,
  type ContextOptions,
  EngineStatus,
  FermataError,
  type FermataErrorCode,
  type HandshakeInfo,
  HandshakeStatus,
  type Key,
  listenTls,
  type ListenTlsOptions,
  type MadeCertificate,
  makeCertificate,
  serve,
  type ServeHandler,
  type ServeHandlerInfo,
  type ServeOptions,
  type SignatureScheme,
  type Signer,
  type TlsAsyncCallback,
  TlsConnection,
  TlsContext,
  type TlsErrorCode,
  type TlsListener,
  type TlsOptions,
  type TlsServer,
  type TlsVersion,
} from "@fermata/async/tls";

const hostname = "127.0.0.1";
const wanted: CertificateOptions = {
  hostnames: ["localhost", hostname],
  keyType: "P-256",
  notAfter: new Date(Date.now() + 86_400_000),
};
const site: MadeCertificate = await makeCertificate(wanted);
const alice = await makeCertificate({ hostnames: ["alice"], keyType: "Ed25519" });
const scheme: SignatureScheme = "ecdsa_secp256r1_sha256";
const signer: Signer = {
  schemes: [scheme],
  sign: (message) => Promise.resolve(sign("sha256", message, site.key)),
};
const key: Key = signer;
const identity: CertifiedKey = { cert: site.cert, key };
const trusting: ContextOptions = { caCerts: [site.ca], defaultCaCerts: false };

// Mutual TLS, with a lookup and a handshake that is driven by hand.
const lookupCertificate: CertificateLookup = (name, _signal) => name ? identity : undefined;
const version: TlsVersion = "TLSv1.3";
const failures: FermataErrorCode[] = [];
const options: TlsOptions = {
  lookupCertificate,
  alpnProtocols: ["echo"],
  clientCaCerts: [alice.ca],
  clientAuth: "optional",
  verifyPeer: (info) => info.peerCertificates.length <= 1,
  minVersion: "TLSv1.2",
  maxVersion: version,
  resumption: false,
  handshakeTimeout: 100_000,
  maxHandshakes: 8,
  onHandshakeError: (error) => failures.push(error.code),
};
using context = new TlsContext(options);
context.setCertificate(identity);
await context.checkKey();
let prompts = 0;
const onNews: TlsAsyncCallback = (_connection, step) => prompts += step as number;
context.asyncCallback = onNews;
context.asyncCallbackArg = 1;

const place: ListenTlsOptions = { hostname, port: 0, reusePort: false, tcpBacklog: 16, context };
using listener: TlsListener = listenTls(place);
assert.equal(listener.context, context);
const target: ConnectTlsOptions = { hostname, port: listener.addr.port, serverName: "localhost" };
const mine = { cert: alice.cert, key: alice.key, alpnProtocols: ["echo"] };
const connecting = connectTls({ ...target, ...trusting, ...mine });
using server = await listener.accept();
assert(server instanceof TlsConnection);
assert.equal(server.asyncStatus, EngineStatus.Unsupported);
while (server.step() !== HandshakeStatus.Done) await server.ready();
using client = await connecting;
const info: HandshakeInfo = await server.handshake();
assert.deepEqual(
  [info.alpnProtocol, info.serverName, info.version, info.resumed, info.peerCertificates.length],
  ["echo", "localhost", version, false, 1],
);
assert(prompts > 0 && info.cipherSuite && info.keyExchange);
assert.equal(server.remoteAddr.port, client.localAddr.port);

const echoing = server.readable.pipeTo(server.writable);
assert.equal(await client.write(Uint8Array.of(7)), 1);
const echo = new Uint8Array(4);
assert.deepEqual([await client.read(echo), echo[0]], [1, 7]);
await client.closeWrite();
assert.equal(await client.read(echo), null);
await echoing;
assert.deepEqual(failures, []);

// TLS over connections of one's own, to a client that trusts nobody.
using plain = Deno.listen({ hostname, port: 0 });
using wary = new TlsContext({ defaultCaCerts: false, caCerts: [alice.ca] });
const tcp = await Deno.connect({ hostname, port: plain.addr.port });
const near = wary.connect(tcp, { serverName: "localhost" });
const far = context.accept(await plain.accept());
const untrusted: TlsErrorCode = "CERTIFICATE_UNTRUSTED";
await Promise.all([
  assert.rejects(near.handshake(), { code: untrusted }),
  assert.rejects(far.handshake(), FermataError),
]);

// HTTP.
const handler: ServeHandler = (_request, { tls, remoteAddr }: ServeHandlerInfo) =>
  new Response(`${tls.version} from ${remoteAddr.hostname}`);
const served: ServeOptions = { hostname, port: 0, ...identity, onListen() {} };
const web: TlsServer = serve(served, handler);
const http = Deno.createHttpClient({ caCerts: [site.ca] });
const response = await fetch(`https://${hostname}:${web.addr.port}/`, { client: http });
assert.equal(await response.text(), `${version} from ${hostname}`);
http.close();
await web.shutdown();
await web.finished;
