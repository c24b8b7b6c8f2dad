// A revocation list that lasts two hours, with fixtures/fast_clock.c preloaded.

import assert from "node:assert/strict";
import process from "node:process";
import { loadJobs } from "../../../mod.ts";
import { TlsContext } from "../../../src/tls/mod.ts";
import { invoke } from "../../support/fixtures.ts";
import { makeAuthority } from "../authority.ts";
import { CLIENT, meet, SERVER } from "../support.ts";

const { set_hours_ahead } = loadJobs(process.env.LD_PRELOAD, ["set_hours_ahead"]);
// OpenSSL is to keep the true time.
process.env.LD_PRELOAD = "";

using authority = await makeAuthority("authority");
const crl = await authority.list("-name v2 -crlhours 2");
using server = new TlsContext({ ...SERVER, clientCaCerts: [authority.ca], crl });
using client = new TlsContext({ ...CLIENT, ...await authority.issue("alice") });
const outcomes = [];
for (const hour of [0, 1, 3]) {
  invoke(set_hours_ahead, hour);
  const { resumed, code } = (await meet(server, client)).server;
  outcomes.push(code ?? resumed);
}
assert.deepEqual(outcomes, [false, true, "REVOCATION_UNKNOWN"]);
