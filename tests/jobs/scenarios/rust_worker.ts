import { once } from "node:events";
import { join } from "node:path";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { libraryFile } from "../../../ffi/runtime.ts";
import { loadJobs, run } from "../../../mod.ts";
import { ROOT } from "../../../scripts/shell.ts";
import { invoke } from "../../support/fixtures.ts";
import { eventually, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const path = join(ROOT, "rust/target/release", libraryFile("rust_jobs"));
const { drops, lends_a_thread_local } = loadJobs(path, ["drops", "lends_a_thread_local"]);

if (!isMainThread) {
  run(lends_a_thread_local);
  parentPort.postMessage("started");
} else {
  await scenarios({
    async terminate() {
      const worker = new Worker(new URL(import.meta.url));
      await once(worker, "message");
      await worker.terminate();
      await eventually(() => invoke(drops) === 1);
      // Work that was still running would end, and abort, within this time.
      await sleep(600);
    },
  });
}
