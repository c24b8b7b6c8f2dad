// The client process of https.measure.ts. For each line of input it makes requests for that many
// milliseconds, and prints their rate and the CPU time of each, in microseconds.

import assert from "node:assert/strict";
import https from "node:https";
import process from "node:process";
import { createInterface } from "node:readline";
import { Agent } from "../../src/tls/mod.ts";
import { repeatFor } from "../tls/load.ts";

const [side, settings] = process.argv.slice(2);
const { port, ca, keepAlive } = JSON.parse(settings);
// With no sessions, each new connection makes a full handshake.
const options = { ca, keepAlive, maxCachedSessions: 0 };
const agent = side === "Fermata" ? new Agent(options) : new https.Agent(options);

function request(): Promise<void> {
  return new Promise((resolve, reject) => {
    https.get({ host: "127.0.0.1", port, agent }, (response) => {
      assert.equal(response.statusCode, 200);
      response.resume().on("end", resolve);
    }).on("error", reject);
  });
}

for await (const ms of createInterface(process.stdin)) {
  const [before, start] = [process.cpuUsage(), performance.now()];
  const count = await repeatFor(Number(ms), request);
  const { user, system } = process.cpuUsage(before);
  const rate = count / (performance.now() - start) * 1000;
  console.log(JSON.stringify({ rate, cost: (user + system) / count }));
}
process.exit();
