// @ts-nocheck: tests are untyped
// Tokens of SoftHSM, in a folder of this process's own. Their keys are made inside them.

import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { loadJobs } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { makeCertificateRequest, openPkcs11Key } from "../../src/tls/mod.ts";
import { invoke } from "../support/fixtures.ts";
import { needs } from "../support/packages.ts";

export const SOFTHSM = needs("softhsm2", "opensc", "openssl");
export const MODULE = "/usr/lib/softhsm/libsofthsm2.so";
export const NSS_MODULE = "libsoftokn3.so";
export const PIN = "pin-of-this-test";
export const TOKEN_KEY_TYPES = {
  "P-256": "EC:prime256v1",
  "P-384": "EC:secp384r1",
  "P-521": "EC:secp521r1",
  "Ed25519": "EC:edwards25519",
  "RSA-2048": "rsa:2048",
};

/**
 * Makes a folder for tokens. SoftHSM finds it by `env`, which Bun passes to native code only if the
 * process starts with it: so use the keys in a child process that is given `env`.
 */
export function tokenFolder() {
  const cwd = mkdtempSync(join(tmpdir(), "fermata-token-"));
  mkdirSync(join(cwd, "tokens"));
  writeFileSync(join(cwd, "settings"), `directories.tokendir = ${cwd}/tokens\nlog.level = ERROR\n`);
  const env = { SOFTHSM2_CONF: join(cwd, "settings") };
  return { cwd, env, [Symbol.dispose]: () => rmSync(cwd, { recursive: true }) };
}

/** Makes a token, in the folder that `env` names. */
export function makeToken(label, env = process.env) {
  const cwd = join(env.SOFTHSM2_CONF, "..");
  const run = (line, input) => {
    const [command, ...args] = line.split(" ");
    return execFileSync(command, args, {
      cwd,
      input,
      env: { ...process.env, ...env },
      stdio: "pipe",
    });
  };
  const tool = (flags) =>
    run(`pkcs11-tool --module ${MODULE} --token-label ${label} --login --pin ${PIN} ${flags}`);
  /** Has a new authority sign a request, and gives `{ cert, ca }`. */
  const issue = (request) => {
    const newKey = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ca.key";
    run(`openssl req -x509 ${newKey} -subj /CN=authority -out ca`);
    writeFileSync(join(cwd, "request"), request);
    const cert = run("openssl x509 -req -in request -CA ca -CAkey ca.key -copy_extensions copy");
    return { cert: String(cert), ca: readFileSync(join(cwd, "ca"), "utf8") };
  };
  run(`softhsm2-util --init-token --free --label ${label} --pin ${PIN} --so-pin officer`);
  let count = 0;
  return {
    tool,
    /** Gives the new key's URI. */
    makeKey(name, keyType = "P-256", flags = "") {
      const [type, id] = [TOKEN_KEY_TYPES[keyType] ?? keyType, String(++count).padStart(2, "0")];
      tool(
        `--keypairgen --key-type ${type} --label ${name} --id ${id} --usage-sign ${flags}`.trim(),
      );
      return `pkcs11:token=${label};object=${name}`;
    },
    issue,
    async certify(key) {
      return issue(await makeCertificateRequest({ key, hostnames: ["localhost", "127.0.0.1"] }));
    },
  };
}

export function openKey(uri, options) {
  return openPkcs11Key(uri, { module: MODULE, pin: PIN, ...options });
}

/** The path of fixtures/moody_token.c as a module, and its job bodies as functions of integers. */
export function moodyModule() {
  return wrapper("moody_token.c");
}

/** The same for fixtures/quirky_token.c. */
export function quirkyModule() {
  return wrapper("quirky_token.c");
}

function wrapper(file) {
  const module = compileLibrary(`tests/tls/fixtures/${file}`, `-DSOFTHSM="${MODULE}"`);
  const call = (name, ...values) => invoke(loadJobs(module, [name])[name], ...values);
  return { module, call };
}
