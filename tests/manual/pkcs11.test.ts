// @ts-nocheck: tests are untyped
// The page's steps, from an empty folder to curl, as they are written.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { ROOT } from "../../scripts/shell.ts";
import { bunPath, NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { needs } from "../support/packages.ts";
import { blockOf, Project, testPrograms } from "./support.ts";

const PAGE = "docs/pkcs11.md";

/** What the page offers in place of `node`. Node's flags make it import the source. */
const RUNTIMES = {
  node: () => ["node", ...NODE_FLAGS],
  bun: () => [bunPath()],
  deno: () => [process.execPath, "run", "-A"],
};

/** Saves both programs, and returns the commands of the steps that have these words. */
function prepare(project, runtime, ...steps) {
  project.write("request.mjs", blockOf(PAGE, "ts ignore", "makeCertificateRequest"));
  project.write("server.mjs", blockOf(PAGE, "ts ignore", "createServer"));
  // This is how Bun finds the source.
  const paths = { "@fermata/async/tls": [join(ROOT, "src/tls/mod.ts")] };
  if (runtime === "bun") {
    project.write("tsconfig.json", JSON.stringify({ compilerOptions: { paths } }));
  }
  const command = RUNTIMES[runtime]().map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
  return steps.map((words) => blockOf(PAGE, "sh", words).replace(/^node\b/m, () => command));
}

async function serveAndFetch(runtime) {
  using project = new Project();
  const [token, certificate, start] = prepare(project, runtime, "mkdir", "site.csr", "server.mjs");
  const server = spawn("bash", ["-ec", `${token}${certificate}exec ${start}`], {
    cwd: project.folder,
    env: { ...process.env, PORT: "0" },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const closed = once(server, "close");
  try {
    const port = await new Promise((resolve, reject) => {
      let [stdout, stderr] = ["", ""];
      server.stderr.on("data", (text) => stderr += text);
      server.stdout.on("data", (text) => {
        const match = (stdout += text).match(/Listening on port (\d+)\n/);
        if (match) resolve(match[1]);
      });
      closed.then(() => reject(new Error(`On ${runtime}:\n${stdout}${stderr}`)), reject);
    });
    const curl = blockOf(PAGE, "sh", "curl").replace("8443", port);
    const { stdout } = await project.shell(curl, { env: { no_proxy: "*" } });
    assert.equal(stdout, "Hello from SoftHSM\n");
  } finally {
    server.kill("SIGKILL");
    await closed;
  }
}

testPrograms(PAGE, needs("softhsm2", "opensc", "openssl", "curl"), {
  async makeCertificateRequest(_source, project) {
    await project.shell(prepare(project, "deno", "mkdir", "site.csr").join(""));
    const { subjectAltName } = new X509Certificate(readFileSync(join(project.folder, "site.pem")));
    assert.equal(subjectAltName, "DNS:localhost, IP Address:127.0.0.1");
  },

  async createServer() {
    for (const runtime of Object.keys(RUNTIMES)) await serveAndFetch(runtime);
  },
});
