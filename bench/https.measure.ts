// createServer and Agent beside node:https, under Node and Bun, on loopback. What is measured has a
// process of its own. The two sides take turns, and each row is the median turn.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { createInterface } from "node:readline";
import { bunPath, installTools, NODE_FLAGS } from "../scripts/tools/mod.ts";
import { connectTls, makeCertificate, TlsContext } from "../src/tls/mod.ts";
import { report } from "./support/compare.ts";
import { repeatFor, requestsPerSecond } from "./tls/load.ts";

const TURNS = 9;
const TURN_MS = 300;
const WARM_UP_MS = 1200;
const SIDES = ["Fermata", "node:https"];
const REQUEST = new TextEncoder().encode("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");

const { cert, key, ca } = await makeCertificate();
const tickets = randomBytes(48).toString("hex");
const context = new TlsContext({ caCerts: [ca], resumption: false });

/** Works for some milliseconds. It gives the rate, and the CPU time for each in microseconds. */
type Turn = (ms: number) => Promise<{ rate: number; cost: number }>;
type Load = (ports: number[], ms: number) => Promise<number>;

const keepAlive: Load = ([port], ms) => requestsPerSecond(() => connectTls({ port, context }), ms);

/** The answer shows that the server has finished its half too. */
const fullHandshakes: Load = async ([port], ms) => {
  const [buffer, start] = [new Uint8Array(1024), performance.now()];
  const count = await repeatFor(ms, async () => {
    using connection = await connectTls({ port, context });
    await connection.write(REQUEST);
    assert(await connection.read(buffer));
  });
  return count / (performance.now() - start) * 1000;
};

/** Starts a program of https/, which answers each line of input with a line of JSON. */
function launch([command, ...flags]: string[], name: string, side: string, settings: object) {
  const args = [`${import.meta.dirname}/https/${name}.ts`, side, JSON.stringify(settings)];
  const child = spawn(command, [...flags, ...args], { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const next = async () => JSON.parse((await lines.next()).value!);
  return {
    next,
    ask: (line = "") => (child.stdin.write(`${line}\n`), next()),
    [Symbol.dispose]: () => void child.stdin.end(),
  };
}

/** Two servers with the same ticket keys. A slow client could hide a slow server, hence the cost. */
async function startServers(command: string[], side: string) {
  const servers = [0, 1].map(() => launch(command, "server", side, { cert, key, tickets }));
  const ports: number[] = await Promise.all(servers.map((it) => it.next()));
  const cpuTime = async () => await servers[0].ask() + await servers[1].ask();
  const under = (load: Load): Turn => async (ms) => {
    const [before, start] = [await cpuTime(), performance.now()];
    const rate = await load(ports, ms);
    const count = rate * (performance.now() - start) / 1000;
    return { rate, cost: (await cpuTime() - before) / count };
  };
  return { ports, under, [Symbol.dispose]: () => servers.forEach((it) => it[Symbol.dispose]()) };
}

async function compare(work: string, runtime: string, [ours, theirs]: Turn[], target?: number) {
  for (const side of [ours, theirs]) await side(WARM_UP_MS);
  const turns = [];
  for (let turn = 0; turn < TURNS; turn++) turns.push([await ours(TURN_MS), await theirs(TURN_MS)]);
  const rates = turns.map((pair) => pair.map((it) => it.rate));
  reportMedian(`${work}, under ${runtime}`, "/s", rates, target);
  const costs = turns.map((pair) => pair.map((it) => it.cost));
  reportMedian(`${work}, CPU time, under ${runtime}`, "µs", costs);
}

function reportMedian(work: string, unit: string, turns: number[][], target?: number): void {
  const ratioOf = ([ours, theirs]: number[]) => unit === "/s" ? ours / theirs : theirs / ours;
  const turn = turns.toSorted((a, b) => ratioOf(a) - ratioOf(b))[turns.length >> 1];
  const [[fermata, value], ratio] = [turn, ratioOf(turn)];
  const verdict = target && { target: `${target}x`, met: ratio >= target };
  report({ work, unit, fermata, peer: { name: "node:https", value }, ratio, ...verdict });
}

installTools();
const RUNTIMES = { Node: ["node", ...NODE_FLAGS], Bun: [bunPath()] };
using resumer = launch(RUNTIMES.Node, "resumer", "node:tls", { ca });
const resumedHandshakes: Load = (ports, ms) => resumer.ask(JSON.stringify({ ports, ms }));
const SERVER_LOADS: [string, Load, Record<string, number>][] = [
  ["createServer: keep-alive requests", keepAlive, { Node: 0.8, Bun: 0.85 }],
  ["createServer: full ECDSA handshakes", fullHandshakes, { Node: 1 }],
  ["Resumed handshakes across two processes", resumedHandshakes, { Node: 1, Bun: 1 }],
];
const CLIENT_LOADS = [
  ["Agent: keep-alive requests", true, 0.9],
  ["Agent: full handshakes", false, 1],
] as const;

for (const [runtime, command] of Object.entries(RUNTIMES)) {
  if (Deno.args.length > 0 && !Deno.args.includes(runtime)) continue;
  using ours = await startServers(command, SIDES[0]);
  using theirs = await startServers(command, SIDES[1]);
  for (const [name, load, targets] of SERVER_LOADS) {
    const turns = [ours.under(load), theirs.under(load)];
    await compare(name, runtime, turns, targets[runtime]);
  }
  for (const [name, keepAlive, target] of CLIENT_LOADS) {
    const settings = { port: ours.ports[0], ca, keepAlive };
    using ourClient = launch(command, "client", SIDES[0], settings);
    using theirClient = launch(command, "client", SIDES[1], settings);
    const turns = [ourClient, theirClient].map((it): Turn => (ms) => it.ask(`${ms}`));
    await compare(name, runtime, turns, target);
  }
}
