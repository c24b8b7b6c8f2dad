// Fermata's TLS beside Deno's own, on loopback, with the servers in a second process.
// The two sides take turns, and each figure is the median of its rounds.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { type MadeCertificate, makeCertificate } from "../src/tls/mod.ts";
import { median, quantile, report } from "./support/compare.ts";
import * as load from "./tls/load.ts";
import type { Order } from "./tls/server.ts";

const ROUNDS = 5;
const ROUND_MS = 1000;

interface Target {
  port: number;
  connect: load.Connect;
}

function start(file: string, ...args: string[]) {
  const script = `${import.meta.dirname}/tls/${file}`;
  return spawn(Deno.execPath(), ["run", "-A", "--no-check", script, ...args], {
    stdio: ["pipe", "pipe", "inherit"],
  });
}

const servers = start("server.ts");
const replies = createInterface(servers.stdout)[Symbol.asyncIterator]();

async function ask(order?: Order): Promise<number> {
  servers.stdin.write(`${order ? JSON.stringify(order) : ""}\n`);
  return Number((await replies.next()).value);
}

async function open(order: Order & MadeCertificate): Promise<Target> {
  const port = await ask(order);
  return { port, connect: load.connector(port, order.ca) };
}

async function bothSides(service: Order["service"], made: MadeCertificate): Promise<Target[]> {
  return [
    await open({ side: "Fermata", service, ...made }),
    await open({ side: "Deno", service, ...made }),
  ];
}

async function medians(
  targets: Target[],
  measure: (target: Target) => Promise<number>,
  rounds = ROUNDS,
) {
  const figures = targets.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    // Going first or second should favour neither.
    for (const index of round % 2 ? [1, 0] : [0, 1]) {
      figures[index].push(await measure(targets[index]));
    }
  }
  return figures.map(median);
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

function compare(
  work: string,
  unit: string,
  name: string,
  [fermata, value]: number[],
  target?: number,
) {
  const ratio = unit.endsWith("/s") ? fermata / value : value / fermata;
  const verdict = target && { target: `${target}x`, met: ratio >= target };
  report({ work, unit, fermata, peer: { name, value }, ratio, ...verdict });
}

const ecdsa = await makeCertificate();

const MEASUREMENTS = {
  async handshakes() {
    const targets = await bothSides("echo", ecdsa);
    const shake = ({ connect }: Target) => load.repeatFor(ROUND_MS, () => load.shakeHands(connect));
    // V8 takes some thousands of handshakes to compile both processes' code.
    await medians(targets, shake, 4);
    const rates = (await medians(targets, shake)).map((count) => count / ROUND_MS * 1000);
    compare("Full ECDSA handshakes, PEM key", "/s", "Deno.listenTls", rates, 0.9);
    // The client has more to compute than the server, so the rate alone could hide a slow server.
    const costs = await medians(targets, async (target) => {
      const [before, count, after] = [await ask(), await shake(target), await ask()];
      return (after - before) / count;
    }, 3);
    compare("The server's CPU time for each of them", "µs", "Deno.listenTls", costs);
  },

  async flood() {
    const rsa = await makeCertificate({ keyType: "RSA-4096" });
    const latencies = await medians(await bothSides("echo", rsa), async ({ port, connect }) => {
      using connection = await connect();
      const flood = start("load.ts", String(port), rsa.ca, String(2 * ROUND_MS));
      const ended = once(flood, "close");
      await once(flood.stdout, "data");
      const samples = [];
      for (const end = performance.now() + 2 * ROUND_MS; performance.now() < end; await sleep(2)) {
        samples.push(await timed(() => load.ping(connection)));
      }
      await ended;
      return quantile(samples, 0.99);
    }, 3);
    const work = "99th-percentile echo on an open connection, in a flood of RSA-4096 handshakes";
    compare(work, "ms", "Deno.listenTls", latencies, 3);
  },

  async slowSigner() {
    const signing = (signerDelay: number) =>
      open({ side: "Fermata", service: "echo", signerDelay, ...ecdsa });
    const [slow, instant] = await medians(
      [await signing(50), await signing(0)],
      ({ connect }) =>
        timed(() => Promise.all(Array.from({ length: 500 }, () => load.shakeHands(connect)))),
      9,
    );
    report({
      work: "500 handshakes at once, the signer taking 50 ms",
      unit: "ms",
      fermata: slow,
      peer: { name: "an instant signer", value: instant },
      target: "at most 100 ms longer",
      met: slow - instant <= 100,
    });
  },

  async bulk() {
    const upload = (connection: Deno.Conn) =>
      load.pour(connection).then(() => connection.read(new Uint8Array(1)));
    for (
      const [work, service, client] of [["sending", "pour", load.drain], [
        "receiving",
        "drain",
        upload,
      ]] as const
    ) {
      const speeds = await medians(await bothSides(service, ecdsa), async ({ connect }) => {
        using connection = await connect();
        return load.BULK_BYTES / 1000 / await timed(() => client(connection));
      });
      compare(`Bulk transfer, the server ${work}`, "MB/s", "Deno.listenTls", speeds, 0.8);
    }
  },

  async requests() {
    const targets = await bothSides("http", ecdsa);
    const rates = await medians(
      targets,
      ({ connect }) => load.requestsPerSecond(connect, ROUND_MS),
    );
    compare("Keep-alive HTTP/1.1 requests through serve", "/s", "Deno.serve", rates, 0.6);
  },
};

for (const [name, measure] of Object.entries(MEASUREMENTS)) {
  if (Deno.args.length === 0 || Deno.args.includes(name)) await measure();
}
servers.stdin.end();
