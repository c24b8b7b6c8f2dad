// @ts-nocheck: tests are untyped
// The engine and the provider of fixtures/openssl, and their device.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { shell } from "../dlopen/commands.ts";

export const WAYS = { stableFd: 0, callback: 1, atOnce: 2, ownFd: 3, busy: 4, silent: 5 };
const COUNTERS = ["submitted", "blocked", "pauses", "earlyResumes", "finished", "openFds"];

export function compileFixture(name, ...flags) {
  return compileLibrary(`tests/cooperative/fixtures/openssl/${name}.c`, ...flags, "-lcrypto");
}

/** The device of a plugin that libcrypto has loaded. */
export function deviceOf(path) {
  const { symbols } = dlopen(path, {
    device_take_count: { parameters: ["i32"], result: "i32" },
    device_hold: { parameters: ["i32"], result: "void" },
  });
  return {
    takeCounts: () =>
      Object.fromEntries(COUNTERS.map((name, index) => [name, symbols.device_take_count(index)])),
    /** The device finishes nothing until the result is disposed of. */
    hold() {
      symbols.device_hold(1);
      return { [Symbol.dispose]: () => symbols.device_hold(0) };
    },
  };
}

/** libcrypto, with the engine loaded. */
export function openEngine() {
  const { symbols: crypto } = dlopen("libcrypto.so.3", {
    ENGINE_by_id: { parameters: ["cstring"], result: "pointer" },
    ENGINE_init: { parameters: ["pointer"], result: "i32" },
    ERR_get_error: { parameters: [], result: "u64" },
    EVP_sha256: { parameters: [], result: "pointer" },
    OSSL_LIB_CTX_new: { parameters: [], result: "pointer" },
    OSSL_LIB_CTX_set0_default: { parameters: ["pointer"], result: "pointer" },
    EVP_Digest: {
      parameters: ["buffer", "usize", "buffer", "pointer", "pointer", "pointer"],
      result: "i32",
      suspending: true,
    },
  }, { cooperative: true });
  const path = compileFixture("engine");
  const engine = crypto.ENGINE_by_id(path);
  assert.equal(crypto.ENGINE_init(engine), 1);
  const call = (bytes, out, options = {}) => {
    const rest = [out, null, crypto.EVP_sha256(), engine];
    return crypto.EVP_Digest.with(options)(Uint8Array.from(bytes), BigInt(bytes.length), ...rest);
  };
  /** Rejects unless the digest is right. */
  async function digest(way, index = 0, options) {
    const [bytes, out] = [Uint8Array.of(way, 0, index), new Uint8Array(32)];
    assert.equal(await call(bytes, out, options), 1);
    assert(createHash("sha256").update(bytes).digest().equals(out));
  }
  return { crypto, path, call, digest, device: deviceOf(path) };
}

/** Writes key.pem and a certificate for it, cert.pem. */
export async function makeKeyFiles(folder, kind = "ec -pkeyopt ec_paramgen_curve:P-256") {
  const names = "-subj /CN=localhost -addext subjectAltName=IP:127.0.0.1";
  await shell(
    folder,
    `openssl req -x509 -newkey ${kind} -nodes -keyout key.pem ${names} >cert.pem`,
  );
  return { key: join(folder, "key.pem"), cert: join(folder, "cert.pem") };
}
