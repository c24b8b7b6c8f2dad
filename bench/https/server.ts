// The server process of https.measure.ts. It prints its port and then, for each line of input, the
// CPU time that it has used, in microseconds.

import { Buffer } from "node:buffer";
import type { RequestListener } from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import { createServer } from "../../src/tls/mod.ts";

const [side, credentials] = process.argv.slice(2);
const { cert, key, tickets } = JSON.parse(credentials);
const options = { cert, key, ticketKeys: Buffer.from(tickets, "hex") };
const hello: RequestListener = (_request, response) => response.end("Hello, world");
const server = side === "Fermata"
  ? createServer(options, hello)
  : https.createServer(options, hello);
server.listen(0, "127.0.0.1", () => console.log(`${(server.address() as AddressInfo).port}`));

for await (const _ of createInterface(process.stdin)) {
  const { user, system } = process.cpuUsage();
  console.log(`${user + system}`);
}
process.exit();
