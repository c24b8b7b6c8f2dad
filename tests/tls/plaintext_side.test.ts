// Nothing but the relay reaches the HTTP server behind `serve`.

import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { wireOf } from "../../src/tls/connection.ts";
import { Relay } from "../../src/tls/relay.ts";
import { execute } from "../support/scenario.ts";
import { CLIENT, encode, httpsServer, LOOPBACK, pair, readText } from "./support.ts";

/** Starts a server, and notes how it started Deno's. */
function watchedServer(t, handler) {
  const original = Object.getOwnPropertyDescriptor(Deno, "serve");
  const watched = t.mock.fn(Deno.serve);
  Object.defineProperty(Deno, "serve", { value: watched, configurable: true });
  const server = httpsServer(handler);
  Object.defineProperty(Deno, "serve", original);
  const [{ result, arguments: [, handle] }] = watched.mock.calls;
  return { server, addr: result.addr, handle };
}

test("another process of the same user cannot connect, even while clients do", async (t) => {
  const watched = watchedServer(t, () => new Response("secret"));
  await using server = watched.server;
  const script = `
    const attempt = () => Deno.connect({ port: ${watched.addr.port}, signal: AbortSignal.timeout(50) });
    for (let i = 0; i < 10; i++) console.log(await attempt().then(() => "connected", () => "no"));`;
  let outcome;
  execute(process.execPath, ["eval", script]).then((result) => outcome = result);
  for (let i = 0; i < 5000 && !outcome; i++) {
    using client = Deno.createHttpClient(CLIENT);
    assert.equal(await (await fetch(server.url, { client })).text(), "secret");
  }
  assert.equal(outcome?.stdout, "no\n".repeat(10), outcome?.stderr);
});

test("were the kernel to let a stranger in, the handler would still not run", async (t) => {
  const watched = watchedServer(t, () => assert.fail("The handler ran"));
  await using _server = watched.server;
  const remoteAddr = { transport: "tcp", hostname: "127.0.0.1", port: 40_000 };
  assert.equal(watched.handle(new Request("http://localhost/"), { remoteAddr }).status, 403);
});

test("the relay finds a socket whose fd Deno does not tell", async () => {
  await using http = Deno.serve({ ...LOOPBACK, onListen() {} }, () => new Response("found"));
  const relay = new Relay(http.addr.port);
  using ends = await pair();
  const [info] = await Promise.all([ends.server.handshake(), ends.client.handshake()]);
  const { localAddr, remoteAddr } = ends.server;
  const wire = wireOf(ends.server);
  await wire.flush();
  relay.add({ session: wire.session, transport: { localAddr, remoteAddr, close() {} } }, info);
  await ends.client.write(encode("GET / HTTP/1.0\r\n\r\n"));
  assert.match(await readText(ends.client), /found$/);
  relay.close();
});
