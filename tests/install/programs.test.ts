// @ts-nocheck: tests are untyped
// What the manual promises, from the packed tarball in an empty project, on Node and Bun.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { output, ROOT } from "../../scripts/shell.ts";
import { bunPath, newestNodePath, toolPath } from "../../scripts/tools/mod.ts";
import { CLIENTS } from "../cooperative/clients.ts";
import { startPostgres } from "../cooperative/servers.ts";
import { EXAMPLES } from "../first_use/documented.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { makeToken, PIN, tokenFolder } from "../tls/token.ts";
import { Project } from "./support/project.ts";
import { tarball } from "./support/registry.ts";

const RUNTIMES = { "Node": "node", "the newest Node": newestNodePath(), "Bun": bunPath() };

async function installed() {
  const project = new Project("node", "npm", "sh");
  project.write("package.json", '{ "type": "module" }');
  await project.pass("npm", ["install", "--offline", "--no-audit", "--no-fund", tarball()]);
  return project;
}

/** Node 20 runs no TypeScript. The packages stay imports. */
function compile(project, file) {
  const flags = ["--bundle", "--packages=external", "--format=esm", "--platform=node"];
  const args = [file, ...flags, "--target=node20", "--outfile=program.js", "--log-level=warning"];
  output(project.folder, toolPath("esbuild"), ...args);
  return "program.js";
}

function copyExample(project, name) {
  cpSync(join(ROOT, "examples", name), project.folder, { recursive: true });
}

async function onEach(t, body) {
  for (const [name, command] of Object.entries(RUNTIMES)) await t.test(name, () => body(command));
}

test("the README's first program runs as it is, in an empty folder", async (t) => {
  using project = await installed();
  const program = project.write("main.mjs", EXAMPLES.find((it) => it.file === "README.md").source);
  await onEach(t, async (command) => {
    assert.match(await project.pass(command, [program]), /^1,000 calls of sleep\(1\) took \d+ ms/);
  });
});

test("the README's qsort runs", async (t) => {
  using project = await installed();
  const { source } = EXAMPLES.find((it) => it.file === "README.md" && it.source.includes("qsort"));
  const program = compile(project, project.write("qsort.ts", source));
  // It sorts files by size. Here the last is the smallest.
  const files = JSON.parse(source.match(/const files = (\[.*\])/)[1]).reverse();
  files.forEach((name, index) => project.write(name, "{}".padEnd(2 + index)));
  await onEach(t, async (command) => {
    assert.deepEqual((await project.pass(command, [program])).match(/[\w.]+/g), files);
  });
});

test("the libpq example runs", needs(...Object.values(CLIENTS)[0].packages), async (t) => {
  using project = await installed();
  copyExample(project, "libpq");
  const program = compile(project, "main.ts");
  await using postgres = await startPostgres();
  const squares = Array.from({ length: 20 }, (_, number) => number * number).join(" ");
  await onEach(t, async (command) => {
    assert.equal(await project.pass(command, [program, postgres.url]), `${squares}\n`);
  });
});

/** Has the installed package ask for a certificate, and gives the file of its authority's. */
async function certify(project, token, uri) {
  const request = project.write(
    "request.js",
    `import { makeCertificateRequest, openPkcs11Key } from "@fermata/async/tls";
    const key = await openPkcs11Key("${uri}", { module: "libsofthsm2.so", pin: process.env.PIN });
    console.log(await makeCertificateRequest({ key, hostnames: ["localhost"] }));`,
  );
  const { cert, ca } = token.issue(await project.pass("node", [request]));
  project.write("cert.pem", cert);
  return project.write("ca.pem", ca);
}

const HSM = needs("softhsm2", "opensc", "openssl", "curl");

test("Express answers curl with a key in SoftHSM, and then stops", HSM, async (t) => {
  using project = await installed();
  for (const name of ["express", "@types"]) {
    symlinkSync(join(ROOT, "scripts/tools/node_modules", name), project.path("node_modules", name));
  }
  copyExample(project, "express");
  const checks = ["--noEmit", "--strict", "--module", "nodenext", "--types", "node"];
  await project.pass(toolPath("tsc"), [...checks, "server.ts"]);
  const program = compile(project, "server.ts");
  using folder = tokenFolder();
  Object.assign(project.env, folder.env, { PIN });
  const token = makeToken("web", folder.env);
  const uri = token.makeKey("site");
  const trust = ["--cacert", await certify(project, token, uri)];

  await onEach(t, async (command) => {
    const server = spawn(command, [program, uri, "libsofthsm2.so", "cert.pem", "0"], {
      cwd: project.folder,
      env: project.env,
      stdio: ["ignore", "pipe", "inherit"],
      timeout: 120_000,
      killSignal: "SIGKILL",
    });
    const closed = once(server, "close");
    try {
      const { value: line } = await createInterface(server.stdout)[Symbol.asyncIterator]().next();
      const url = line.replace("Listening on ", "");
      for (const version of ["1.2", "1.3"]) {
        const args = ["-sS", "--ipv4", ...trust, "--tls-max", version, url];
        const answer = await project.pass("/usr/bin/curl", args);
        assert.equal(answer, `Hello, 127.0.0.1, by https over TLSv${version}\n`);
      }
    } finally {
      // After `server.kill()`, Deno reports the signal in place of the exit code.
      if (server.exitCode === null) Deno.kill(server.pid, "SIGTERM");
      await closed;
    }
    assert.deepEqual(await closed, [0, null]);
  });
});
