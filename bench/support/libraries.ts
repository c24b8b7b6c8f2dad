// The native code that several benchmarks share.

import { loadJobs } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { missingPackages } from "../../scripts/system_packages.ts";

export const bodiesPath = compileLibrary("bench/fixtures/bodies.c");
export const bodies = loadJobs(bodiesPath, ["pause_forever", "finish"]);

/** The C loops over the system's libcrypto. */
export function openLibcryptoLoops() {
  if (missingPackages("libssl-dev").length > 0) {
    throw new Error("The libcrypto peer needs a system package: apt-get install libssl-dev");
  }
  return Deno.dlopen(compileLibrary("bench/fixtures/async_loops.c", "-lcrypto"), {
    resume_and_pause: { parameters: ["i32"], result: "i32" },
    start_and_finish: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  }).symbols;
}
