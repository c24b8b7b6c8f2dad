// One C program, on libcrypto and with the drop-in preloaded, in turns.

import assert from "node:assert/strict";
import { compileProgram } from "../scripts/compile.ts";
import { ROOT } from "../scripts/shell.ts";
import { median, report, timeRow } from "./support/compare.ts";

const TURNS = 11;
const TARGET = 4;
const program = compileProgram("bench/fixtures/async_main.c", "-lcrypto");

function time(env: Record<string, string>): number[] {
  const { success, stdout, stderr } = new Deno.Command(program, { env }).outputSync();
  assert(success && stderr.length === 0, new TextDecoder().decode(stderr));
  return JSON.parse(new TextDecoder().decode(stdout));
}

const turns = Array.from({ length: TURNS }, () => ({
  dropIn: time({ LD_PRELOAD: `${ROOT}/rust/target/release/libfermata_openssl.so` }),
  libcrypto: time({}),
}));

["resume and pause", "pooled start and finish"].forEach((work, index) => {
  const fermata = median(turns.map((turn) => turn.dropIn[index]));
  const value = median(turns.map((turn) => turn.libcrypto[index]));
  const peer = { name: "libcrypto", value };
  report(timeRow(`A C program on the drop-in: ${work}`, fermata, peer, TARGET));
});
