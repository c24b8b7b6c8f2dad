// @ts-nocheck: tests are untyped
// Ticket keys, and the workers of `node:cluster`, which share them.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { connectTls, TlsContext } from "../../src/tls/mod.ts";
import { passScenario } from "../support/scenario.ts";
import { SERVER, site, start, test } from "./support.ts";

const file = new URL("./scenarios/cluster.ts", import.meta.url);

async function resumes(context, { port }) {
  using client = await connectTls({ port, context });
  await client.write(Buffer.from("GET / HTTP/1.0\r\n\r\n"));
  assert.match(await new Response(client.readable).text(), /hello$/);
  return (await client.handshake()).resumed;
}

test("workers share a port and resume each other's sessions, but keep keys that are given", () =>
  passScenario(file, "resumes"));

test("workers share a port with resumption off", () => passScenario(file, "withoutResumption"));

test("a worker hears that its port is in use", () => passScenario(file, "portInUse"));

test("ticket keys are given, read and replaced as in Node", async () => {
  const [ticketKeys, next] = [randomBytes(48), randomBytes(48)];
  using first = await start({ ticketKeys });
  using second = await start();
  using client = new TlsContext({ caCerts: [site.ca] });
  assert.deepEqual(first.getTicketKeys(), ticketKeys);
  assert.notDeepEqual(second.getTicketKeys(), ticketKeys);
  second.setTicketKeys(first.getTicketKeys());
  assert.deepEqual([await resumes(client, first), await resumes(client, second)], [false, true]);

  first.setTicketKeys(next);
  first.setSecureContext(SERVER);
  assert.deepEqual([first.getTicketKeys(), await resumes(client, first)], [next, true]);
  first.setSecureContext({ ...SERVER, ticketKeys });
  assert.deepEqual([first.getTicketKeys(), await resumes(client, first)], [ticketKeys, true]);
});
