// Ticket keys over a day, with fixtures/fast_clock.c preloaded.

import assert from "node:assert/strict";
import process from "node:process";
import { loadJobs } from "../../../mod.ts";
import { TlsContext } from "../../../src/tls/mod.ts";
import { invoke } from "../../support/fixtures.ts";
import { CLIENT, pair, readText, SERVER } from "../support.ts";

const { set_hours_ahead } = loadJobs(process.env.LD_PRELOAD, ["set_hours_ahead"]);

/** Whether a session from hour `issued` resumes at hour `used`, with other visits `between`. */
async function resumes({ isShared, issued = 0, between = [], used }) {
  const visit = async (hour, client) => {
    // The client makes its hello at hour 0, so that it offers even a ticket that has expired.
    invoke(set_hours_ahead, 0);
    using ends = await pair(server, client);
    ends.client.step();
    invoke(set_hours_ahead, hour);
    const [{ resumed }] = await Promise.all([ends.server.handshake(), ends.client.handshake()]);
    await Promise.all([ends.server.write(Uint8Array.of(1)), readText(ends.client)]);
    return resumed;
  };
  using server = new TlsContext(SERVER);
  using client = new TlsContext(CLIENT);
  await visit(0);
  const keys = isShared && server.getTicketKeys();
  await visit(issued, client);
  for (const hour of between) await visit(hour);
  const resumed = await visit(used, client);
  if (isShared) assert.deepEqual(server.getTicketKeys(), keys);
  return resumed;
}

const cases = [
  [{ between: [7], used: 11 }, true],
  [{ issued: 5, between: [7], used: 14 }, false],
  [{ issued: 5, used: 14 }, false],
  [{ isShared: true, issued: 5, between: [7], used: 14 }, true],
  [{ isShared: true, issued: 5, used: 18 }, false],
];
for (const [plan, resumed] of cases) {
  assert.equal(await resumes(plan), resumed, JSON.stringify(plan));
}
