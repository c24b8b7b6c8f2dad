// job.resume() under Node, beside libcrypto's from C.

import assert from "node:assert/strict";
import { output } from "../scripts/shell.ts";
import { installTools, NODE_FLAGS } from "../scripts/tools/mod.ts";
import { median, report, timeRow } from "./support/compare.ts";
import { bodiesPath, openLibcryptoLoops } from "./support/libraries.ts";

const TURNS = 9;
const BATCHES = 20;
const ROUNDS = 100_000;
const TARGET = 2;

const libcrypto = openLibcryptoLoops();

function timeLibcrypto(): number[] {
  return Array.from({ length: BATCHES }, () => {
    const start = performance.now();
    assert.equal(libcrypto.resume_and_pause(ROUNDS), ROUNDS);
    return performance.now() - start;
  });
}

function timeNode(): number[] {
  const args = ["bench/node/resume.ts", bodiesPath, `${BATCHES}`, `${ROUNDS}`];
  return JSON.parse(output(".", "node", ...NODE_FLAGS, ...args));
}

installTools();
const turns = Array.from({ length: TURNS }, () => [timeNode(), timeLibcrypto()]);
const [fermata, value] = [0, 1]
  .map((side) => median(turns.flatMap((turn) => turn[side])) * 1e6 / ROUNDS);
const peer = { name: "libcrypto from C", value };
report(timeRow("job.resume() of a job that pauses again, under Node", fermata, peer, TARGET));
