// @ts-nocheck: tests are untyped
// Node's options are translated to a context's. Errors must still use the names that the user wrote.

import assert from "node:assert/strict";
import { once } from "node:events";
import https from "node:https";
import { PassThrough } from "node:stream";
import { Agent, connect, createServer } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { captureLog } from "../tls/support.ts";
import { site, start } from "./support.ts";

const MISTAKES = [
  [{ ca: "ca.pem" }, /^Cannot use ca: it is a file name/],
  [{ ca: [site.ca, ""] }, /^Cannot use ca\[1\]: it is empty/],
  [{ ca: site.key }, /^Cannot use ca: it holds no certificate, only PRIVATE KEY$/],
  [{ ca: Uint8Array.of(0x30, 1, 1) }, /^Cannot use ca: it is binary/],
  [{ ca: 1 }, /^ca must be a string of PEM/],
  [{ ca: site.ca, ALPNProtocols: ["h2", 2] }, /^ALPNProtocols\[1\] must be a string/],
  [{ ca: site.ca, ALPNProtocols: [""] }, /^The length of ALPNProtocols\[0\] must be/],
];

const CALLS = {
  "Agent": (options) => new Agent(options),
  "connect": (options) => connect({ socket: new PassThrough(), ...options }),
  "createServer": (options) => createServer({ requestCert: true, ...options }),
  "setSecureContext": (it) => createServer().setSecureContext({ requestCert: true, ...it }),
};

for (const [name, call] of Object.entries(CALLS)) {
  test(`${name} names the option that was passed`, () => {
    for (const credentials of [{}, { cert: site.cert, key: site.key }]) {
      for (const [options, message] of MISTAKES) {
        assert.throws(() => call({ ...credentials, ...options }), { message });
      }
    }
  });
}

test("a request's own options are named too", async () => {
  using server = await start();
  for (const [options, message] of MISTAKES) {
    const address = { host: "127.0.0.1", port: server.port };
    const [error] = await once(https.get({ ...address, agent: new Agent(), ...options }), "error");
    assert.match(error.message, message);
  }
});

test("a client's other options are named", () => {
  assert.throws(() => CALLS.connect({ servername: 1 }), { message: /^servername must be/ });
  assert.throws(() => CALLS.connect({ host: 1 }), { message: /^host must be/ });
  assert.throws(() => new Agent({ caCerts: [""] }), { message: /^Cannot use caCerts\[0\]/ });
  const ticketKeys = new Uint8Array(48);
  assert.throws(() => new Agent({ ticketKeys, maxCachedSessions: 0 }), /maxCachedSessions: 0/);
});

test("a warning names the option too", () => {
  using log = captureLog();
  new Agent({ ca: `${site.ca}-----BEGIN NOTE-----\nAAAA\n-----END NOTE-----\n` });
  assert.match(log.lines.join(), /NOTE block in ca, /);
});
