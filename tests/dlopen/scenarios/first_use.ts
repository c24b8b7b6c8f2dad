import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { scenarios } from "../../support/scenario.ts";
import { FIRST_USES } from "./first_uses.ts";

async function inWorkers() {
  for (const name of Object.keys(FIRST_USES)) {
    const worker = new Worker(new URL(import.meta.url), { workerData: name });
    await once(worker, "message");
    await worker.terminate();
  }
}

if (isMainThread) await scenarios({ ...FIRST_USES, "in Workers": inWorkers });
else parentPort.postMessage(await FIRST_USES[workerData]() ?? "done");
