// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { compileLibrary, compileProgram } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { execute } from "../support/scenario.ts";
import { LINKED, PRELOADED } from "./support.ts";

const packages = needs("libssl-dev", "openssl");
const engine = () => compileLibrary("tests/openssl/fixtures/pausing_engine.c", "-lcrypto");
const pausedIn = (library, wake) => `paused in ${library}, woken by ${wake}\n`;

/** One PEM file with an RSA key and its certificate. */
async function identity() {
  const folder = Deno.makeTempDirSync();
  const path = join(folder, "identity.pem");
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost".split(" ");
  assert.equal((await execute("openssl", [...request, "-keyout", path, "-out", path])).code, 0);
  return { path, [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
}

test("libssl's handshakes pause on the drop-in, by fd and by callback", packages, async () => {
  using pem = await identity();
  const build = (...flags) =>
    compileProgram("tests/openssl/fixtures/handshakes.c", ...flags, "-lssl", "-lcrypto");
  for (
    const [program, options, library] of [
      [build(), {}, "libcrypto.so.3"],
      [build(), PRELOADED, "libfermata_openssl.so"],
      [build("-Wl,--no-as-needed", ...LINKED), {}, "libfermata_openssl.so"],
    ]
  ) {
    for (const wake of ["fd", "callback"]) {
      for (const version of ["1.2", "1.3"]) {
        const { code, stdout, stderr } = await execute(
          program,
          [engine(), pem.path, wake, version],
          options,
        );
        assert.deepEqual(
          [stderr, stdout, code],
          [pausedIn(library, wake).repeat(4), `TLSv${version}, 4 pauses\n`, 0],
        );
      }
    }
  }
});

test("openssl s_server -async runs on the drop-in", packages, async () => {
  using pem = await identity();
  const args = "s_server -async -accept 127.0.0.1:0 -naccept 2".split(" ");
  const server = spawn("openssl", [...args, "-engine", engine(), "-cert", pem.path], {
    env: { ...Deno.env.toObject(), ...PRELOADED.env },
    timeout: 60_000,
  });
  let log = "";
  for (const stream of [server.stdout, server.stderr]) stream.on("data", (text) => log += text);
  const closed = once(server, "close");
  await eventually(() => /ACCEPT \S+\n/.test(log));

  for (const version of ["-tls1_2", "-tls1_3"]) {
    const address = log.match(/ACCEPT (\S+)/)[1];
    const client = ["s_client", version, "-connect", address, "-CAfile", pem.path];
    const { stdout } = await execute("openssl", [...client, "-verify_return_error"]);
    assert.match(stdout, /Cipher is (?!\(NONE)[^]*Verify return code: 0/);
  }
  assert.deepEqual(await closed, [0, null], log);
  assert.equal(log.split(pausedIn("libfermata_openssl.so", "fd")).length - 1, 2, log);
  assert.match(log, /2 server accepts that finished/);
});
