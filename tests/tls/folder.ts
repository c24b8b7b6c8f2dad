// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execute } from "../support/scenario.ts";

/** A temporary folder with these files, to run commands in. */
export function folderWith(files) {
  const cwd = mkdtempSync(join(tmpdir(), "fermata-tls-"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  return {
    cwd,
    run: (line, input) => execute(line.split(" ")[0], line.split(" ").slice(1), { cwd, input }),
    read: (name) => readFileSync(join(cwd, name), "utf8"),
    bytes: (name) => readFileSync(join(cwd, name)),
    [Symbol.dispose]: () => rmSync(cwd, { recursive: true }),
  };
}

/** All that OpenSSL says as it checks and prints a certificate request. */
export async function verifyRequest(request) {
  using folder = folderWith({ request });
  const { stdout, stderr } = await folder.run("openssl req -in request -verify -text -noout");
  return stderr + stdout;
}

/** Runs openssl, and gives the file that it wrote. */
export async function openssl(folder, line, file) {
  const { code, stderr } = await folder.run(`openssl ${line} -out ${file}`);
  assert.equal(code, 0, stderr);
  return folder.read(file);
}

/** A root, an intermediate and a leaf. The key of each is in the folder, as `NAME.key`. */
export async function issueChain(folder) {
  const issue = (name, flags) => {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
    return openssl(folder, `req -x509 ${key} -subj /CN=${name} ${flags}`, name);
  };
  const extensions = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
  return {
    root: await issue("root", "-days 1"),
    middle: await issue("middle", "-CA root -CAkey root.key"),
    leaf: await issue("leaf", `-CA middle -CAkey middle.key ${extensions}`),
  };
}
