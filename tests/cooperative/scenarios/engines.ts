// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { isMainThread } from "node:worker_threads";
import { loadJobs, run } from "../../../mod.ts";
import { dlopen } from "../../../src/dlopen/mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { compileFixture, openEngine, WAYS } from "../accelerator.ts";
import { askToEnd, runWorker } from "./workers.ts";

if (isMainThread) {
  await scenarios({
    async worker() {
      const { digest, device } = openEngine();
      const hold = device.hold();
      await runWorker(import.meta.url);
      // The device now writes to the stacks of the Worker's abandoned calls.
      hold[Symbol.dispose]();
      await digest(WAYS.stableFd);
      assert.equal(device.takeCounts().submitted, 41);
    },
  });
} else {
  const path = compileFixture("user", "-lssl");
  const { digest_job } = loadJobs(path, ["digest_job"], { cooperative: true });
  const { symbols: user } = dlopen(path, {
    load_engine: { parameters: ["cstring"], result: "i32" },
    digest_job: { parameters: ["buffer"], result: "i32", suspending: true },
  }, { cooperative: true });
  assert.equal(user.load_engine("accelerator"), 1);
  for (let index = 0; index < 20; index++) {
    void user.digest_job(Uint8Array.of(index % 2));
    void run(digest_job, { args: Uint8Array.of(index % 2) });
  }
  askToEnd();
}
