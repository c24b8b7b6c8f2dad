// Ending a Worker. On Deno, `terminate()` resolves while the Worker still runs and holds its fds.

import { once } from "node:events";
import { existsSync, readlinkSync } from "node:fs";
import { parentPort, Worker } from "node:worker_threads";
import { eventually } from "../../support/resources.ts";

/** Runs a Worker until it calls `askToEnd`, then terminates it and waits until its thread has gone. */
export async function runWorker(url, workerData) {
  const worker = new Worker(new URL(url), { workerData });
  const [thread] = await once(worker, "message");
  await worker.terminate();
  await eventually(() => !existsSync(`/proc/${thread}`));
}

export function askToEnd() {
  parentPort.postMessage(readlinkSync("/proc/thread-self"));
}
