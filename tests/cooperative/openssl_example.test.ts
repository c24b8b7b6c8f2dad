// @ts-nocheck: tests are untyped
// examples/openssl, with each kind of key.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { verify } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { stats } from "../../mod.ts";
import { ROOT } from "../../scripts/shell.ts";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { shell } from "../dlopen/commands.ts";
import { newerDeno } from "../dlopen/support.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { RUNTIME } from "../support/scenario.ts";
import { makeToken, MODULE, PIN, tokenFolder } from "../tls/token.ts";
import { compileFixture, deviceOf, makeKeyFiles } from "./accelerator.ts";
import { openSslTest as test } from "./openssl.ts";
import { temporaryFolder } from "./support.ts";

const PACKAGES = ["libssl-dev", "libssl3", "openssl", "curl"];
const OPENSSL = needs(...PACKAGES);
const serving = ({ skip }) => ({ skip: skip || newerDeno("has no createServer").skip });
const PKCS11 = serving(needs(...PACKAGES, "libengine-pkcs11-openssl", "softhsm2", "opensc"));
const example = () => import("../../examples/openssl/openssl_key.ts");

/** Starts the server, has eight of curl ask it at once, and stops it. */
async function servesCurl(cert, args, env) {
  const flags = { deno: ["run", "-A"], node: NODE_FLAGS, bun: [] }[RUNTIME];
  const line = [...flags, "examples/openssl/server.ts", "--port", "0", "--cert", cert, ...args];
  const server = spawn(process.execPath, line, { cwd: ROOT, env: { ...process.env, ...env } });
  const closed = once(server, "close");
  let output = "";
  for (const stream of [server.stdout, server.stderr]) stream.on("data", (text) => output += text);
  try {
    await Promise.race([once(server.stdout, "data"), closed]);
    const url = output.match(/^Listening on (\S+)/)?.[1] ?? assert.fail(output);
    const curl = () => shell(ROOT, 'curl -qsS --noproxy "*" --cacert "$1" "$2"', cert, url);
    const replies = await Promise.all(Array.from({ length: 8 }, curl));
    assert.deepEqual(replies, Array(8).fill("Hello, signed by OpenSSL\n"));
  } finally {
    // After `server.kill`, Deno reports that signal however the child has ended.
    if (server.exitCode === null) process.kill(server.pid, "SIGTERM");
  }
  assert.deepEqual(await closed, [0, null], output);
}

for (const [kind, scheme] of [["provider", "accelerator:"], ["engine", ""]]) {
  test(`signatures overlap in the ${kind}, and closing waits for them`, OPENSSL, async () => {
    using folder = temporaryFolder();
    // OpenSSL loads an engine once, and another file's tests may share this process.
    const path = compileFixture(kind, ...kind === "engine" ? ['-DNAME="signer"'] : []);
    const files = await makeKeyFiles(folder.path);
    const key = await (await example()).openKey(scheme + files.key, { [kind]: path });
    const [device, message] = [deviceOf(path), Uint8Array.of(1, 2, 3)];
    const hold = device.hold();
    const signing = Promise.all(
      Array.from({ length: 10 }, () => key.sign(message, key.schemes[0])),
    );
    const closing = key[Symbol.asyncDispose]();
    let submitted = 0;
    await eventually(() => (submitted += device.takeCounts().submitted) === 10);
    assert.equal(stats().paused, 10);
    hold[Symbol.dispose]();
    for (const it of await signing) assert(verify("sha256", message, readFileSync(files.cert), it));
    await closing;
    await assert.rejects(key.sign(message, key.schemes[0]), /closed/);
  });
}

test("a key that cannot be opened gives OpenSSL's reason, and no PIN", OPENSSL, async () => {
  using folder = temporaryFolder();
  const [{ openKey }, { cert }] = [await example(), await makeKeyFiles(folder.path)];
  await assert.rejects(openKey("/missing;pin-value=1"), /^Error: Cannot open \/missing: error:/);
  await assert.rejects(openKey(cert), /no private key/);
  await assert.rejects(openKey("key", { engine: "missing" }), /no such engine/);
  await assert.rejects(
    openKey("key", { provider: "missing" }),
    /could not load the shared library/,
  );
});

test("the server answers curl with a provider's key", serving(OPENSSL), async () => {
  using folder = temporaryFolder();
  const { cert, key } = await makeKeyFiles(folder.path);
  await servesCurl(cert, ["--key", `accelerator:${key}`, "--provider", compileFixture("provider")]);
});

test("the server answers curl with an RSA key in a file", serving(OPENSSL), async () => {
  using folder = temporaryFolder();
  const { cert, key } = await makeKeyFiles(folder.path, "rsa:2048");
  await servesCurl(cert, ["--key", key]);
});

test("the server answers curl with the pkcs11 engine over SoftHSM", PKCS11, async () => {
  using folder = tokenFolder();
  const env = { ...folder.env, PKCS11_MODULE_PATH: MODULE };
  const uri = `${makeToken("web", env).makeKey("site")};pin-value=${PIN}`;
  const settings = Object.entries(env).map((it) => it.join("=")).join(" ");
  const request = 'openssl req -x509 -engine pkcs11 -keyform engine -key "$1" -out cert.pem';
  const names = "-subj /CN=localhost -addext subjectAltName=IP:127.0.0.1";
  await shell(folder.cwd, `${settings} ${request} ${names}`, uri);
  await servesCurl(join(folder.cwd, "cert.pem"), ["--key", uri, "--engine", "pkcs11"], env);
});
