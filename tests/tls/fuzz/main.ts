// @ts-nocheck: tests are untyped
// Fuzzes the readers of PEM, DER, PKCS #12 and PKCS #11 URIs: `deno task fuzz [SECONDS] [SEED]`.
// The seconds are CPU time. It needs Linux, and saves each input that fails in build/fuzz/.

import {
  ftruncateSync,
  mkdirSync,
  openSync,
  readFileSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import process from "node:process";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { makeCertificateRequest, TlsContext } from "../../../src/tls/mod.ts";
import { parseUri } from "../../../src/tls/pkcs11_uri.ts";
import { seeded } from "../../support/random.ts";
import { mutator } from "./mutate.ts";
import { makeSamples, PASSPHRASE as passphrase } from "./samples.ts";

const FOLDER = "build/fuzz";
const REFUSAL = /^(BAD_KEY|BAD_CERTIFICATE|KEY_MISMATCH|NO_COMMON_SCHEME)$/;
/** In seconds of CPU time. A key derivation within its limit can take a few. */
const [SLOW, HUNG] = [5, 60];
const MAX_GROWTH = 256 << 20;
const UNSIGNED = new Error("The public key was accepted");

const print = (line) => writeSync(1, `${line}\n`);
const cpuSeconds = () => Object.values(process.cpuUsage()).reduce((a, b) => a + b) / 1e6;
/** It counts an allocation whose pages are never touched. */
const peakBytes = () =>
  1024 * readFileSync("/proc/self/status", "utf8").match(/VmPeak:\s*(\d+)/)[1];

function readers(valid) {
  const open = (options) => new TlsContext({ passphrase, ...options }).close();
  const key = { schemes: ["ed25519", "ecdsa_secp256r1_sha256", "rsa_pss_rsae_sha256"] };
  key.sign = () => Promise.reject(UNSIGNED);
  return {
    cert: (cert, isChain) => open(isChain ? { cert, key } : { ...valid, clientCaCerts: [cert] }),
    key: (key) => open({ ...valid, key }),
    pfx: (pfx) => open({ pfx }),
    publicKey: (publicKey) => makeCertificateRequest({ key, publicKey, hostnames: ["a.test"] }),
    uri: (uri) => parseUri(String(uri)),
  };
}

function isExpected(error) {
  if (error === UNSIGNED || error.cause === UNSIGNED) return true;
  return REFUSAL.test(error.code) || error.message.startsWith("The PKCS #11 URI");
}

async function fuzz(seconds = 3600, seed = Date.now() % 1e9) {
  mkdirSync(FOLDER, { recursive: true });
  const { samples, valid } = await makeSamples();
  const [random, read] = [seeded(seed), readers(valid)];
  const mutate = mutator(random);
  const progress = new Int32Array(new SharedArrayBuffer(4));
  new Worker(new URL(import.meta.url), { workerData: progress }).unref();
  // After a crash or a hang, this file has the input.
  const current = openSync(`${FOLDER}/${seed}-current`, "w");
  // Damaged dates and labels get warnings.
  console.warn = console.error = () => {};
  let [inputs, refused, findings, nextReport] = [0, 0, 0, 0];
  const report = () =>
    print(
      `seed ${seed}: ${
        cpuSeconds() | 0
      } s of CPU, ${inputs} inputs, ${refused} refused, ${findings} findings`,
    );

  while (cpuSeconds() < seconds) {
    const name = random.pick(Object.keys(samples));
    const bytes = mutate(random.pick(samples[name]), random.pick(samples[name]));
    ftruncateSync(current, writeSync(current, bytes, 0, bytes.length, 0));
    Atomics.store(progress, 0, ++inputs);
    const [start, peak] = [cpuSeconds(), peakBytes()];
    let finding;
    try {
      await read[name](random.below(8) > 0 ? bytes : String(bytes), random.below(2) > 0);
    } catch (error) {
      if (isExpected(error)) refused += 1;
      else finding = `${error.code ?? error.name}: ${error.message}`;
    }
    const [spent, growth] = [cpuSeconds() - start, peakBytes() - peak];
    if (spent > SLOW) finding ??= `took ${spent.toFixed(1)} s`;
    // The first inputs load the library, and overlap the start of the watchdog.
    if (growth > MAX_GROWTH && start > 5) finding ??= `allocated ${growth >> 20} MiB`;
    if (finding) {
      const file = `${FOLDER}/${seed}-${inputs}.${name}`;
      writeFileSync(file, bytes);
      print(`${file}: ${finding}`);
      findings++;
    }
    if (start > nextReport) nextReport = (report(), start + 10);
  }
  report();
  process.exit(findings > 0 ? 1 : 0);
}

function watch(progress) {
  for (let [last, since] = [0, cpuSeconds()];;) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5000);
    const now = Atomics.load(progress, 0);
    if (now !== last) [last, since] = [now, cpuSeconds()];
    if (cpuSeconds() - since < HUNG) continue;
    print(`Input ${last} hangs; it is the file in ${FOLDER} whose name ends in "current"`);
    process.kill(process.pid, "SIGKILL");
  }
}

if (isMainThread) await fuzz(...process.argv.slice(2).map(Number));
else watch(workerData);
