import assert from "node:assert/strict";
import { once } from "node:events";
import { stat } from "node:fs/promises";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { run, WakeFd } from "../../../mod.ts";
import { bodies, ints, waiting } from "../../support/fixtures.ts";
import { eventually, threadNames } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const listeners = () => threadNames().filter((name) => name === "fermata-events").length;

if (!isMainThread) {
  run(waiting.wait_on_fd, { args: ints((globalThis.kept = new WakeFd()).fd, 1) });
  await run(bodies.offload_times, { args: ints(5) });
  parentPort.postMessage("busy");
  await run(bodies.offload_times, { args: ints(2 ** 30) });
} else {
  await scenarios({
    // Behind a listener in the pool, each call would wait for half a second.
    async leavesPoolFree() {
      using wake = new WakeFd();
      const job = run(waiting.wait_on_fd, { args: ints(wake.fd, 1) });
      for (let i = 0; i < 200; i++) await stat(".");
      wake.signal();
      assert.equal(await job, 1);
    },

    async endsWithWorker() {
      for (let round = 0; round < 3; round++) {
        const workers = [1, 2, 3].map(() => new Worker(new URL(import.meta.url)));
        await Promise.all(workers.map((worker) => once(worker, "message")));
        await eventually(() => listeners() === workers.length);
        await Promise.all(workers.map((worker) => worker.terminate()));
      }
      await eventually(() => listeners() === 0);
    },
  });
}
