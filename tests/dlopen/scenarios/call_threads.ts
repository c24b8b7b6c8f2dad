// @ts-nocheck: tests are untyped
import { once } from "node:events";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { CallThread } from "../../../src/dlopen/mod.ts";
import { eventually, sleep, threadNames } from "../../support/resources.ts";
import { crashWith, scenarios } from "../../support/scenario.ts";
import { step, suspending } from "../support.ts";

if (!isMainThread) {
  let waiting = 0;
  const never = step(() => new Promise(() => ++waiting === 2 && parentPort.postMessage("waiting")));
  for (const thread of [true, new CallThread({ name: "of-worker" })]) {
    suspending.sum.with({ thread })(never.pointer, 3, null);
  }
} else {
  await scenarios({
    idle() {
      const slow = step((n) => sleep(5, n));
      globalThis.kept = new CallThread();
      suspending.apply.with({ thread: kept })(slow.pointer, 7).then(console.log);
    },

    async worker() {
      const worker = new Worker(new URL(import.meta.url));
      await once(worker, "message");
      await worker.terminate();
      await eventually(() => !threadNames().includes("of-worker"));
    },

    overflow() {
      const thread = new CallThread({ stackSize: 256 * 1024 });
      return crashWith(() => suspending.descend.with({ thread })(null, 1_000_000));
    },
  });
}
