// @ts-nocheck: tests are untyped
// Runs programs on libcrypto and on Fermata's three faces.

import assert from "node:assert/strict";
import { loadJobs } from "../../../mod.ts";
import { compileLibrary, compileProgram } from "../../../scripts/compile.ts";
import { PRELOADED } from "../support.ts";
import { describeProgram, randomProgram } from "./programs.ts";
import { generatorBody, traceOf } from "./typescript_caller.ts";

const FOLDER = "tests/openssl/differential";

export const openSslCaller = () => compileProgram(`${FOLDER}/openssl_caller.c`, "-lcrypto");

/** A temporary file of programs for the C caller. */
export function programFile(programs) {
  const words = Int32Array.from(programs.flatMap((program) => [program.length / 4, ...program]));
  const path = Deno.makeTempFileSync();
  Deno.writeFileSync(path, new Uint8Array(words.buffer));
  return { path, [Symbol.dispose]: () => Deno.removeSync(path) };
}

function tracesFromC(programs, options) {
  using file = programFile(programs);
  const command = new Deno.Command(openSslCaller(), { args: [file.path], ...options });
  const { code, stdout, stderr } = command.outputSync();
  // The loader only complains if it cannot preload a library.
  assert.deepEqual([code, new TextDecoder().decode(stderr)], [0, ""]);
  const words = new Int32Array(new Uint8Array(stdout).buffer);
  let end = 0;
  return programs.map(() => words.subarray(end + 1, end += 1 + words[end]));
}

/** Each implementation's traces of the programs, libcrypto's first. */
export function allTraces(programs) {
  const { job_body } = loadJobs(compileLibrary(`${FOLDER}/native_body.c`), ["job_body"]);
  return {
    "libcrypto": tracesFromC(programs),
    "the drop-in": tracesFromC(programs, PRELOADED),
    "native bodies": programs.map((program) => traceOf(program, job_body)),
    "generator bodies": programs.map((program) => traceOf(program, generatorBody)),
  };
}

/** Throws unless all agree on the programs of these seeds. Gives how many values were compared. */
export function compareSeeds(first, count) {
  const programs = Array.from({ length: count }, (_, index) => randomProgram(first + index));
  const { libcrypto, ...ours } = allTraces(programs);
  for (const [name, traces] of Object.entries(ours)) {
    libcrypto.forEach((expected, index) => {
      const trace = traces[index];
      if (trace.length === expected.length && trace.every((n, at) => n === expected[at])) return;
      assert.fail(
        `Seed ${first + index}: ${describeProgram(programs[index])}\n` +
          `libcrypto: ${expected}\n${name}: ${trace}`,
      );
    });
  }
  return libcrypto.reduce((sum, trace) => sum + trace.length, 0);
}
