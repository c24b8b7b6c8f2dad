// ./tls with no API of Deno's, and what this release adds to it.

import assert from "node:assert/strict";
import { once } from "node:events";
import { get } from "node:https";
import { type AddressInfo, connect } from "node:net";
import { text } from "node:stream/consumers";
import {
  type Addr,
  type ClientHello,
  type Conn,
  connectTls,
  createServer,
  type CreateServerOptions,
  type Credentials,
  type FileContents,
  type HandshakeOptions,
  type HttpsServer,
  type LimitOptions,
  listenTls,
  makeCertificate,
  type NetAddr,
  type NodeTlsOptions,
  type PfxFile,
  TlsContext,
} from "@fermata/async/tls";

const hostname = "127.0.0.1";
const site = await makeCertificate();
const asBytes = (pem: string): FileContents => new TextEncoder().encode(pem);
const credentials: Credentials = { cert: asBytes(site.cert), key: asBytes(site.key) };
const limits: LimitOptions = { idleTimeout: 100_000, maxConnections: 8 };

const damaged: PfxFile = { pfx: Uint8Array.of(0x30, 0), passphrase: "secret" };
assert.throws(() => new TlsContext(damaged), { name: "FermataError" });

// A listener, and a client over a Node stream.
let offered: ClientHello | undefined;
const handshake: HandshakeOptions = {
  ...credentials,
  lookupCertificate: (_name, _signal, hello) => void (offered = hello),
};
using listener = listenTls({ hostname, ...handshake, ...limits });
const { port }: NetAddr = listener.addr;
using context = new TlsContext({ caCerts: [asBytes(site.ca)], alpnProtocols: ["echo"] });
using client = context.connect(connect(port, hostname), { serverName: "localhost" });
const writing = client.write(Uint8Array.of(7));
const server: Conn<Addr> = await listener.accept();
assert.deepEqual([await server.read(new Uint8Array(4)), await writing], [1, 1]);
assert.deepEqual([offered?.alpnProtocols, server.localAddr?.transport], [["echo"], "tcp"]);
server.close();

// A server in the place of node:https's.
const asNode: NodeTlsOptions = { ALPNProtocols: ["h2", "http/1.1"], requestCert: false };
const options: CreateServerOptions = { ...credentials, ...asNode, ...limits };
const web: HttpsServer = createServer(options, (_request, response) => response.end("hi"));
await once(web.listen(0, hostname), "listening");
const address = { hostname, port: (web.address() as AddressInfo).port };
const [response] = await once(get({ ...address, ca: site.ca, agent: false }), "response");
assert.equal(await text(response), "hi");

const renewed = await makeCertificate();
web.setSecureContext({ cert: renewed.cert, key: renewed.key });
await web.context.checkKey();
(await connectTls({ ...address, caCerts: [renewed.ca] })).close();
await once(web.close(), "close");
