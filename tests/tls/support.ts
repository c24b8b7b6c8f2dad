// @ts-nocheck: tests are untyped
// Certificates, keys and connected pairs for the TLS tests.

import { constants, createPrivateKey, sign } from "node:crypto";
import { connectTls, listenTls, makeCertificate, serve, TlsContext } from "../../src/tls/mod.ts";
import { RUNTIME } from "../support/scenario.ts";
import { LOOPBACK, tcpPair, transportOf } from "./tcp.ts";

export { deferred } from "../../src/tls/deferred.ts";
export { LOOPBACK };

/** The options of a test of `serve`. */
export const SERVE = { skip: RUNTIME !== "deno" && "serve is Deno's alone" };
export const encode = (text) => new TextEncoder().encode(text);

const RSA = {
  schemes: ["rsa_pss_rsae_sha256", "rsa_pkcs1_sha256"],
  hash: "sha256",
  algorithm: { name: "RSA-PSS", hash: "SHA-256" },
};
const ecdsa = (bits, hashBits) => ({
  schemes: [`ecdsa_secp${bits}r1_sha${hashBits}`],
  hash: `sha${hashBits}`,
  algorithm: { name: "ECDSA", namedCurve: `P-${bits}` },
});
const METHODS = {
  "P-256": ecdsa(256, 256),
  "P-384": ecdsa(384, 384),
  "P-521": ecdsa(521, 512),
  "Ed25519": { schemes: ["ed25519"], hash: null, algorithm: { name: "Ed25519" } },
  "RSA-2048": RSA,
};
export const KEY_TYPES = Object.keys(METHODS);

/** A new certificate, with its key as PEM, as a `CryptoKey` and as a signer. */
export async function credentials(keyType = "P-256", options = {}) {
  const made = await makeCertificate({ keyType, ...options });
  const { schemes, hash, algorithm } = METHODS[keyType];
  const key = createPrivateKey(made.key);
  const der = key.export({ type: "pkcs8", format: "der" });
  const cryptoKey = await crypto.subtle.importKey("pkcs8", der, algorithm, false, ["sign"]);
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
  const signNow = (message, scheme) =>
    sign(hash, message, { key, ...(scheme.startsWith("rsa_pss") && pss) });
  const signer = {
    schemes,
    sign: (message, scheme) => new Promise((done) => setImmediate(done, signNow(message, scheme))),
  };
  return { ...made, cryptoKey, signer, signNow };
}

export const site = await credentials();
export const SERVER = { cert: site.cert, key: site.key };
export const CLIENT = { caCerts: [site.ca] };

/** A signer that answers each of its `requests` only when told to. */
export function heldSigner({ signer, signNow } = site) {
  const requests = [];
  const sign = (message, scheme, signal) =>
    new Promise((resolve) => {
      requests.push({ signal, answer: () => resolve(signNow(message, scheme)) });
    });
  return { schemes: signer.schemes, sign, requests };
}

/** Two connections that have not shaken hands. Each side is given as a context or its options. */
export async function pair(serverSide = {}, clientSide = {}, serverName = "localhost") {
  const context = (side, defaults) =>
    side instanceof TlsContext ? side : new TlsContext({ ...defaults, ...side });
  const contexts = [context(serverSide, SERVER), context(clientSide, CLIENT)];
  const [serverTcp, clientTcp] = await tcpPair();
  const server = contexts[0].accept(transportOf(serverTcp));
  const client = contexts[1].connect(transportOf(clientTcp), { serverName });
  const close = () => (server.close(), client.close());
  return { server, client, serverTcp, clientTcp, [Symbol.dispose]: close };
}

/** Shakes hands and sends a byte each way. Gives each side's handshake info, or its error. */
export async function meet(...sides) {
  using ends = await pair(...sides);
  const talk = async (connection) => {
    const info = await connection.handshake();
    await connection.write(Uint8Array.of(1));
    if (await connection.read(new Uint8Array(1)) !== 1) throw new Error("Nothing came");
    return info;
  };
  const outcomes = [ends.server, ends.client].map((end) => talk(end).catch((error) => error));
  const [server, client] = await Promise.all(outcomes);
  return { server, client };
}

export async function readText(connection) {
  const buffer = new Uint8Array(4096);
  const count = await connection.read(buffer);
  return count === null ? null : new TextDecoder().decode(buffer.subarray(0, count));
}

/** A listener that echoes. */
export function echoServer(options = {}) {
  const listener = listenTls({ ...LOOPBACK, ...SERVER, ...options });
  (async () => {
    for await (const it of listener) it.readable.pipeTo(it.writable).catch(() => it.close());
  })();
  return listener;
}

export function httpsServer(handler, options = {}) {
  const server = serve({ ...LOOPBACK, ...SERVER, onListen() {}, ...options }, handler);
  return Object.assign(server, { url: `https://127.0.0.1:${server.addr.port}/` });
}

export const GET = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n";

/** Connects to a server, and sends it a request. */
export async function request(server, text = GET, options = {}) {
  const connection = await connectTls({ ...server.addr, ...CLIENT, ...options });
  await connection.write(encode(text));
  return connection;
}

/** The first flight of a real client. */
export async function clientHello() {
  const [serverTcp, clientTcp] = await tcpPair();
  using client = new TlsContext(CLIENT).connect(transportOf(clientTcp), {
    serverName: "localhost",
  });
  client.step();
  const buffer = new Uint8Array(4096);
  const hello = buffer.slice(0, await serverTcp.read(buffer));
  serverTcp.close();
  return hello;
}

export async function readAll(connection) {
  return new Uint8Array(await new Response(connection.readable).arrayBuffer());
}

/** Gathers what is logged, in `lines`, until it is disposed of. */
export function captureLog() {
  const [lines, { error }] = [[], console];
  console.error = (...parts) => lines.push(parts.join(" "));
  return { lines, [Symbol.dispose]: () => console.error = error };
}
