// createServer beside node:https, under Node and Bun, on loopback. Each server has a process of its
// own, and the clients are in this one. The two take turns, and each row is the median turn.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { bunPath, installTools, NODE_FLAGS } from "../scripts/tools/mod.ts";
import { connectTls, makeCertificate, TlsContext } from "../src/tls/mod.ts";
import { report } from "./support/compare.ts";
import { type Connect, repeatFor, requestsPerSecond } from "./tls/load.ts";

const TURNS = 9;
const TURN_MS = 300;
const WARM_UP_MS = 1200;
const REQUEST = new TextEncoder().encode("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");

const { cert, key, ca } = await makeCertificate();
const context = new TlsContext({ caCerts: [ca], resumption: false });

type Load = (connect: Connect, ms: number) => Promise<number>;

/** The answer shows that the server has finished its half too. */
const handshakesPerSecond: Load = async (connect, ms) => {
  const [buffer, start] = [new Uint8Array(1024), performance.now()];
  const count = await repeatFor(ms, async () => {
    using connection = await connect();
    await connection.write(REQUEST);
    assert(await connection.read(buffer));
  });
  return count / (performance.now() - start) * 1000;
};

async function start([command, ...flags]: string[], side: string) {
  const args = [`${import.meta.dirname}/https/server.ts`, side, JSON.stringify({ cert, key })];
  const child = spawn(command, [...flags, ...args], { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextNumber = async () => Number((await lines.next()).value);
  const cpuTime = () => (child.stdin.write("\n"), nextNumber());
  const port = await nextNumber();
  return {
    /** The rate, and the server's CPU time for each. A slow client could hide a slow server. */
    async measure(load: Load, ms: number) {
      const [before, start] = [await cpuTime(), performance.now()];
      const rate = await load(() => connectTls({ port, context }), ms);
      const count = rate * (performance.now() - start) / 1000;
      return { rate, cost: (await cpuTime() - before) / count };
    },
    [Symbol.dispose]: () => void child.stdin.end(),
  };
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
const LOADS = [
  ["Keep-alive requests through createServer", requestsPerSecond, 0.8],
  ["Full ECDSA handshakes through createServer", handshakesPerSecond, 1],
] as const;

for (const [runtime, command] of Object.entries(RUNTIMES)) {
  if (Deno.args.length > 0 && !Deno.args.includes(runtime)) continue;
  using ours = await start(command, "Fermata");
  using theirs = await start(command, "node:https");
  for (const [name, load, target] of LOADS) {
    for (const server of [ours, theirs]) await server.measure(load, WARM_UP_MS);
    const turns = [];
    for (let turn = 0; turn < TURNS; turn++) {
      turns.push([await ours.measure(load, TURN_MS), await theirs.measure(load, TURN_MS)]);
    }
    const work = `${name}, under ${runtime}`;
    const rates = turns.map((pair) => pair.map((it) => it.rate));
    reportMedian(work, "/s", rates, runtime === "Node" ? target : undefined);
    const costs = turns.map((pair) => pair.map((it) => it.cost));
    reportMedian(`${work}: the server's CPU time for each`, "µs", costs);
  }
}
