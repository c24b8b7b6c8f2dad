// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import process from "node:process";
import { Job, JobStatus } from "../../mod.ts";
import { fixture, ints, invoke } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";

test("the inlined pause keeps nothing in a register that other code may overwrite", () => {
  const forX64 = ["-O2 -march=native", "-O3 -march=native", "-O3 -mtune=znver3"];
  for (const flags of ["-O2", "-O3", ...process.arch === "x64" ? forX64 : []]) {
    const library = fixture("registers", ...flags.split(" "));
    for (const body of [library.plain, library.wide]) {
      const job = new Job(body, { args: ints(7, 1) });
      while (job.resume() === JobStatus.Paused) invoke(library.clobber);
      assert.equal(job.result, invoke(body, 7, 0), `${body.name} with ${flags}`);
    }
  }
});
