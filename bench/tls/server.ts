// The server process of the TLS benchmarks. For each line of input it starts a server and prints its
// port, or answers a question.

import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { type Key, listenTls, serve } from "../../src/tls/mod.ts";
import { quantile } from "../support/compare.ts";
import { drain, pour } from "./load.ts";
import { tokenKey } from "./token.ts";

export interface Order {
  side: "Fermata" | "Deno";
  service: keyof typeof SERVICES | "http";
  cert: string;
  key: string;
  /** Signs with WebCrypto after this many milliseconds. */
  signerDelay?: number;
  /** Signs in SoftHSM, which takes this many milliseconds longer than it would. */
  tokenDelay?: number;
}

export type Question = keyof typeof QUESTIONS;

const QUESTIONS = {
  /** In microseconds, so far. */
  cpuTime() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  /** By how many milliseconds a timer of one is late over the next second, at the 99th percentile. */
  async loopDelay() {
    const delays = [];
    for (let now = performance.now(), end = now + 1000; now < end;) {
      await sleep(1);
      delays.push(performance.now() - now - 1);
      now = performance.now();
    }
    return quantile(delays, 0.99);
  },
};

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

async function keyFor({ key, signerDelay, tokenDelay }: Order): Promise<Key> {
  if (tokenDelay !== undefined) return await tokenKey(key, tokenDelay);
  return signerDelay === undefined ? key : await delayedSigner(key, signerDelay);
}

async function start(order: Order): Promise<number> {
  const { side, service, cert, key } = order;
  const options = { hostname: "127.0.0.1", port: 0, tcpBacklog: 1024, cert, key, onListen() {} };
  if (service === "http") {
    const hello = () => new Response("Hello, world");
    return (side === "Deno" ? Deno.serve(options, hello) : serve(options, hello)).addr.port;
  }
  const listener = side === "Deno"
    ? Deno.listenTls(options)
    : listenTls({ ...options, key: await keyFor(order) });
  (async () => {
    for await (const connection of listener) {
      SERVICES[service](connection).catch(() => {}).finally(() => connection.close());
    }
  })();
  return listener.addr.port;
}

for await (const line of createInterface(process.stdin)) {
  const order: Order | Question = JSON.parse(line);
  console.log(String(await (typeof order === "string" ? QUESTIONS[order]() : start(order))));
}
Deno.exit();
