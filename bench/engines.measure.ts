// Digests through an OpenSSL engine whose device takes 5 ms and no CPU, with 1,000 in flight.

import assert from "node:assert/strict";
import { compileLibrary } from "../scripts/compile.ts";
import { dlopen } from "../src/dlopen/mod.ts";
import { median, report } from "./support/compare.ts";

const [IN_FLIGHT, TURNS] = [1000, 7];
/** The first byte of a message tells the engine how to signal. */
const [BY_FD, BY_CALLBACK] = [0, 1];
const DIGEST = {
  parameters: ["buffer", "usize", "buffer", "pointer", "pointer", "pointer"],
  result: "i32",
} as const;

const { symbols: crypto } = dlopen("libcrypto.so.3", {
  ENGINE_by_id: { parameters: ["cstring"], result: "pointer" },
  ENGINE_init: { parameters: ["pointer"], result: "i32" },
  EVP_sha256: { parameters: [], result: "pointer" },
  EVP_Digest: { ...DIGEST, suspending: true },
}, { cooperative: true });
const { symbols: denos } = Deno.dlopen("libcrypto.so.3", {
  EVP_Digest: { ...DIGEST, nonblocking: true },
});
const { symbols: loop } = Deno.dlopen(compileLibrary("bench/fixtures/engine_loop.c", "-lcrypto"), {
  digest_many: { parameters: ["pointer", "u8", "i32"], result: "i32" },
});

const path = compileLibrary("tests/cooperative/fixtures/openssl/engine.c", "-lcrypto");
const engine = crypto.ENGINE_by_id(path) as Deno.PointerValue;
const sha256 = crypto.EVP_sha256() as Deno.PointerValue;
assert.equal(crypto.ENGINE_init(engine), 1);

type Work = (way: number, count: number) => unknown;

const inLanes = (digest: typeof denos.EVP_Digest): Work => (way, count) =>
  Promise.all(Array.from({ length: IN_FLIGHT }, async () => {
    const [message, out] = [Uint8Array.of(way), new Uint8Array(32)];
    while (count-- > 0) assert(await digest(message, 1n, out, null, sha256, engine) === 1);
  }));
const inC: Work = (way, count) => assert.equal(loop.digest_many(engine, way, count), 0);

async function rate(work: Work, way: number, count: number): Promise<number> {
  const start = performance.now();
  await work(way, count);
  return 1000 * count / (performance.now() - start);
}

const ROWS = [
  ["An engine's 5 ms operations, 1,000 in flight", BY_FD, "Deno's nonblocking", 10],
  ["The same against libcrypto's own jobs", BY_FD, "a C loop", 1],
  ["The same with an engine that calls back", BY_CALLBACK, "a C loop", 1],
] as const;

for (const [work, way, name, target] of ROWS) {
  const [peer, count] = name === "a C loop" ? [inC, 40_000] : [inLanes(denos.EVP_Digest), 3000];
  const [ours, theirs]: number[][] = [[], []];
  for (let turn = 0; turn < TURNS; turn++) {
    ours.push(await rate(inLanes(crypto.EVP_Digest), way, 40_000));
    theirs.push(await rate(peer, way, count));
  }
  const [fermata, value] = [median(ours), median(theirs)];
  const [ratio, unit] = [fermata / value, "/s"];
  report({
    work,
    unit,
    fermata,
    peer: { name, value },
    ratio,
    target: `${target}x`,
    met: ratio >= target,
  });
}
