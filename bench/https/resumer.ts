// A client process of https.measure.ts. For each line of input it resumes, at each of two servers,
// a session from the other, and prints the rate. It uses a ticket again and again, as rustls's
// client does not, since Node's server sends no new one when it resumes.

import assert from "node:assert/strict";
import type { Buffer } from "node:buffer";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import tls from "node:tls";
import { repeatFor } from "../tls/load.ts";

const secureContext = tls.createSecureContext({ ca: JSON.parse(process.argv[3]).ca });

/** The answer shows that the server has finished its half too, and follows its tickets. */
async function visit(port: number, session?: Buffer): Promise<Buffer | undefined> {
  const socket = tls.connect({ host: "127.0.0.1", port, secureContext, session }).setNoDelay();
  let issued;
  if (!session) socket.on("session", (it) => issued = it);
  socket.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
  await once(socket, "data");
  assert.equal(socket.isSessionReused(), session !== undefined);
  socket.destroy();
  return issued;
}

for await (const line of createInterface(process.stdin)) {
  const { ports, ms } = JSON.parse(line);
  const sessions = [await visit(ports[1]), await visit(ports[0])];
  assert(sessions.every(Boolean));
  const start = performance.now();
  const count = await repeatFor(ms, async (lane) => {
    await visit(ports[lane % 2], sessions[lane % 2]);
  });
  console.log(`${count / (performance.now() - start) * 1000}`);
}
process.exit();
