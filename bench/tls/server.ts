// The server process of tls.measure.ts. For each line of input it starts a server and prints its
// port; for an empty line it prints the CPU time that it has used, in microseconds.

import process from "node:process";
import { createInterface } from "node:readline";
import { type Key, listenTls, serve } from "../../src/tls/mod.ts";
import { drain, pour } from "./load.ts";

export interface Order {
  side: "Fermata" | "Deno";
  service: keyof typeof SERVICES | "http";
  cert: string;
  key: string;
  /** Signs with WebCrypto after this many milliseconds. */
  signerDelay?: number;
}

const SERVICES = {
  async echo(connection: Deno.Conn) {
    const byte = new Uint8Array(1);
    while (await connection.read(byte) !== null) await connection.write(byte);
  },
  pour,
  async drain(connection: Deno.Conn) {
    await drain(connection);
    await connection.write(new Uint8Array(1));
  },
};

async function delayedSigner(pem: string, delay: number): Promise<Key> {
  const der = Uint8Array.fromBase64(pem.replace(/-----.*-----/g, ""));
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("pkcs8", der, algorithm, false, ["sign"]);
  return {
    schemes: ["ecdsa_secp256r1_sha256"],
    async sign(message) {
      if (delay > 0) await new Promise((resolve) => setTimeout(resolve, delay));
      return crypto.subtle.sign(algorithm, key, message);
    },
  };
}

async function start({ side, service, cert, key, signerDelay }: Order): Promise<number> {
  const options = { hostname: "127.0.0.1", port: 0, tcpBacklog: 1024, cert, key, onListen() {} };
  if (service === "http") {
    const hello = () => new Response("Hello, world");
    return (side === "Deno" ? Deno.serve(options, hello) : serve(options, hello)).addr.port;
  }
  const signer = signerDelay === undefined ? key : await delayedSigner(key, signerDelay);
  const listener = side === "Deno"
    ? Deno.listenTls(options)
    : listenTls({ ...options, key: signer });
  (async () => {
    for await (const connection of listener) {
      SERVICES[service](connection).catch(() => {}).finally(() => connection.close());
    }
  })();
  return listener.addr.port;
}

for await (const line of createInterface(process.stdin)) {
  const { user, system } = process.cpuUsage();
  console.log(String(line ? await start(JSON.parse(line)) : user + system));
}
Deno.exit();
