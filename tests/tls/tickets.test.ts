// @ts-nocheck: tests are untyped
// Servers that share their ticket keys.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { makeCertificate, TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";
import { CLIENT, echoServer, httpsServer, meet, SERVE, SERVER, site } from "./support.ts";

const alice = await makeCertificate({ hostnames: ["alice"] });
const ticketKeys = new Uint8Array(randomBytes(48));

/** What the second server makes of a client that has been to the first. */
async function secondVisit(first, second, identity) {
  using client = new TlsContext({ ...CLIENT, ...identity });
  assert.equal((await meet(first, client)).server.resumed, false);
  return (await meet(second, client)).server;
}

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  const shared = { ticketKeys, maxVersion };

  test(`a ${maxVersion} session resumes where all 48 bytes are the same`, async () => {
    assert.equal((await secondVisit(shared, shared)).resumed, true);
    assert.equal((await secondVisit({ maxVersion }, { maxVersion })).resumed, false);
    for (const at of [0, 16, 47]) {
      const other = { maxVersion, ticketKeys: ticketKeys.with(at, ticketKeys[at] ^ 1) };
      assert.equal((await secondVisit(shared, other)).resumed, false);
    }
  });

  test(`a ${maxVersion} ticket outlasts one change of keys, and not two`, async () => {
    const [next, last] = [randomBytes(48), randomBytes(48)];
    for (
      const [changes, resumed] of [[[next], true], [[next, next], true], [[next, last], false]]
    ) {
      using context = new TlsContext({ ...SERVER, ...shared });
      for (const keys of changes) context.setTicketKeys(keys);
      assert.equal((await secondVisit(shared, context)).resumed, resumed);
    }
  });

  test(`a ${maxVersion} ticket is no way past another server's check of clients`, async () => {
    const trusting = (...clientCaCerts) => ({ ...shared, clientCaCerts });
    const both = trusting(alice.ca, site.ca);
    const { resumed, peerCertificates } = await secondVisit(
      both,
      trusting(site.ca, alice.ca),
      alice,
    );
    assert.deepEqual([resumed, peerCertificates.length], [true, 1]);
    assert.equal((await secondVisit(both, trusting(site.ca), alice)).code, "CERTIFICATE_UNTRUSTED");
    assert.deepEqual((await secondVisit(both, shared, alice)).peerCertificates, []);
    for (const lenient of [shared, { ...both, clientAuth: "optional" }]) {
      assert.equal((await secondVisit(lenient, both)).code, "CERTIFICATE_REQUIRED");
    }
  });
}

test("listenTls and serve take ticket keys, and have Node's methods", async () => {
  const serving = (options) => httpsServer(() => new Response(), options);
  for (const start of SERVE.skip ? [echoServer] : [echoServer, serving]) {
    await using server = start({ ticketKeys });
    assert.deepEqual(server.getTicketKeys(), ticketKeys);
    const next = new Uint8Array(randomBytes(48));
    server.setTicketKeys(next.buffer);
    assert.equal((await secondVisit({ ticketKeys: next }, server.context)).resumed, true);
  }
});

test("bad ticket keys are named, and not quoted", () => {
  using context = new TlsContext({ ...SERVER, ticketKeys });
  const cases = [
    [new Uint8Array(32), /^RangeError: ticketKeys must be 48 bytes, not 32$/],
    ["x".repeat(48), /^TypeError: ticketKeys must be bytes, not a string$/],
    [null, /^TypeError: ticketKeys must be an ArrayBuffer/],
  ];
  for (const [bad, error] of cases) {
    assert.throws(() => new TlsContext({ ticketKeys: bad }), error);
    assert.throws(() => context.setTicketKeys(bad), error);
  }
  assert.deepEqual(context.getTicketKeys(), ticketKeys);
  assert.throws(
    () => new TlsContext({ ticketKeys, resumption: false }),
    /cannot be used with resum/,
  );
  context.close();
  assert.throws(() => context.getTicketKeys(), { code: "CLOSED" });
});

const CAN_PRELOAD = { skip: process.platform !== "linux" && "it needs LD_PRELOAD" };

test("a ticket lasts 12 hours, and only keys that nobody has seen rotate", CAN_PRELOAD, () => {
  const env = { LD_PRELOAD: compileLibrary("tests/tls/fixtures/fast_clock.c") };
  return passScenario(new URL("./scenarios/tickets.ts", import.meta.url), "", { env });
});
