// @ts-nocheck: tests are untyped
// Servers on loopback, and clients for them.

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import https from "node:https";
import { createRequire } from "node:module";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import tls from "node:tls";
import { toolsFolder } from "../../scripts/tools/mod.ts";
import { connectTls, createServer, makeCertificate } from "../../src/tls/mod.ts";
import { test as plainTest } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { execute, RUNTIME } from "../support/scenario.ts";

export const site = await makeCertificate();
export const user = await makeCertificate({ hostnames: ["alice"] });
export const SERVER = { cert: site.cert, key: site.key };
export const H2 = { ALPNProtocols: ["h2", "http/1.1"] };
export const GET = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n";
export const JSON_BODY = ["-H", "content-type: application/json", "-d", '{"n":21}'];
export const UPGRADE = "GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\n";

export const tool = createRequire(join(toolsFolder(), "package.json"));
export const hello = (_request, response) => response.end("hello");

const folder = mkdtempSync(join(tmpdir(), "fermata-https-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

/** Saves a file for another program, and gives its path. */
export function save(name, contents) {
  writeFileSync(join(folder, name), contents);
  return join(folder, name);
}

/** Has a server listen. Disposing of it cuts every connection. */
export async function listening(server) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket));
  if (!server.listening) await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(server, {
    port: server.address().port,
    [Symbol.dispose]() {
      if (server.listening) server.close();
      server.closeAllConnections();
      for (const socket of sockets) socket.destroy();
    },
  });
}

export function start(options, listener = hello, create = createServer) {
  return listening(create({ ...SERVER, ...options }, listener));
}

let tools;

/** A test that may run curl and openssl. */
export function test(name, body) {
  plainTest(name, tools ??= needs("curl", "openssl"), body);
}

/** A test that is given `start`. On Node it must pass with `node:https`'s own server as well. */
export function asNodeDoes(name, body) {
  test(name, () => body(start));
  if (RUNTIME !== "node") return;
  test(`${name}, and so it is with node:https`, () =>
    body((options, listener) => start(options, listener, https.createServer)));
}

/** Gathers what a socket receives as `text`. `ended` resolves to that when it closes. */
export function gather(socket) {
  socket.text = "";
  socket.on("data", (bytes) => socket.text += bytes.toString("latin1")).on("error", () => {});
  socket.ended = new Promise((resolve) => socket.on("close", () => resolve(socket.text)));
  socket.until = async (pattern) => {
    while (!pattern.test(socket.text)) {
      const more = new Promise((resolve) => socket.once("data", () => resolve(true)));
      assert(await Promise.race([more, socket.ended.then(() => false)]), `Closed: ${socket.text}`);
    }
    return socket.text;
  };
  return socket;
}

export function clientOptions({ port }) {
  return { host: "127.0.0.1", port, servername: "localhost", ca: site.ca };
}

export async function connect(server, options = {}) {
  const socket = gather(tls.connect({ ...clientOptions(server), ...options }));
  await once(socket, "secureConnect");
  return socket;
}

/** Sends some text, and reads only when it is told to. Deno's `node:tls` would read on. */
export async function connectDeaf({ port }, text) {
  const connection = await connectTls({ hostname: "127.0.0.1", port, caCerts: [site.ca] });
  await connection.write(new TextEncoder().encode(text));
  return connection;
}

export async function connectPlain({ port }) {
  const socket = gather(net.connect(port, "127.0.0.1"));
  await once(socket, "connect");
  return socket;
}

/** Runs curl with verification on. */
export function curl({ port }, args = [], { path = "/", ca = site.ca, ...options } = {}) {
  const trust = ["--cacert", save(`${crypto.randomUUID()}.pem`, ca)];
  const to = ["--noproxy", "*", "--resolve", `localhost:${port}:127.0.0.1`];
  const url = `https://localhost:${port}${path}`;
  return execute("curl", ["-q", "-sS", ...trust, ...to, ...args, url], options);
}

/** What curl prints, which must succeed. */
export async function fetchText(...args) {
  const { code, stdout, stderr } = await curl(...args);
  assert.equal(code, 0, stderr);
  return stdout;
}

/** The arguments with which curl shows a certificate. */
export function as({ cert, key }) {
  return ["--cert", save(`${crypto.randomUUID()}.pem`, cert + key)];
}

export function countConnections(server) {
  return new Promise((resolve) => server.getConnections((_error, count) => resolve(count)));
}

/** As `once`, but an "error" event does not reject it. */
export function next(emitter, event) {
  return new Promise((resolve) => emitter.once(event, (...args) => resolve(args)));
}
