// @ts-nocheck: tests are untyped
// Nothing but the relay reaches the HTTP server behind `serve`.

import assert from "node:assert/strict";
import process from "node:process";
import { controlOf } from "../../../src/tls/connection.ts";
import { Relay } from "../../../src/tls/serve/relay.ts";
import { test } from "../../support/harness.ts";
import { execute } from "../../support/scenario.ts";
import { CLIENT, encode, httpsServer, LOOPBACK, pair, readText } from "../support.ts";

/** Starts a server, and notes how it started Deno's. */
function watchedServer(t, handler) {
  const original = Object.getOwnPropertyDescriptor(Deno, "serve");
  const watched = t.mock.fn(Deno.serve);
  Object.defineProperty(Deno, "serve", { value: watched, configurable: true });
  const server = httpsServer(handler);
  Object.defineProperty(Deno, "serve", original);
  return { server, addr: watched.mock.calls[0].result.addr };
}

test("another process of the same user reaches no handler, even while clients do", async (t) => {
  let [handled, served] = [0, 0];
  const watched = watchedServer(t, () => (handled++, new Response("secret")));
  await using server = watched.server;
  const script = `for (let i = 0; i < 10; i++) {
    const response = await fetch("http://127.0.0.1:${watched.addr.port}/");
    console.log(response.status + await response.text());
  }`;
  let outcome;
  const env = { NO_PROXY: "127.0.0.1" };
  execute(process.execPath, ["eval", script], { env }).then((result) => outcome = result);
  for (; !outcome; served++) {
    using client = Deno.createHttpClient(CLIENT);
    assert.equal(await (await fetch(server.url, { client })).text(), "secret");
  }
  assert.deepEqual([outcome.stdout, handled], ["403\n".repeat(10), served], outcome.stderr);
});

test("the relay finds a socket whose fd Deno does not tell", async () => {
  await using http = Deno.serve({ ...LOOPBACK, onListen() {} }, () => new Response("found"));
  const relay = new Relay(http.addr.port);
  using ends = await pair();
  const [info] = await Promise.all([ends.server.handshake(), ends.client.handshake()]);
  const { localAddr, remoteAddr } = ends.server;
  const { wire } = controlOf(ends.server);
  await wire.flush();
  const transport = { conn: { localAddr, remoteAddr } };
  relay.add({ session: wire.session, transport, abort() {} }, info);
  await ends.client.write(encode("GET / HTTP/1.0\r\n\r\n"));
  assert.match(await readText(ends.client), /found$/);
  relay.close();
});
