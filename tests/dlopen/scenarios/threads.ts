import assert from "node:assert/strict";
import { AsyncCallback } from "../../../src/dlopen/mod.ts";
import { eventually, openFds } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { gate, ordinary, STEP, step, suspending } from "../support.ts";

/** Terminates a Worker in a state of worker.ts. The callback that it stored then gives `onError`. */
async function terminateWhile(state) {
  const worker = new Worker(new URL(`worker.ts?${state}`, import.meta.url), { type: "module" });
  await new Promise((resolve) => worker.onmessage = resolve);
  worker.terminate();
  assert.equal(await suspending.fire_stored(1), -2);
}

async function terminateUnderThread(state) {
  await terminateWhile(state);
  await eventually(() => ordinary.has_thread_ended() === 1);
  assert.equal(ordinary.join_thread(), -1);
}

await scenarios({
  async unreferenced() {
    assert.equal(await suspending.apply(step((n) => n + 1).pointer, 1), 2);
  },

  referenced() {
    const callback = AsyncCallback.threadSafe(STEP, () => {
      console.log("fired");
      callback.close();
      return 0;
    });
    setTimeout(() => ordinary.start_thread(callback.pointer, 1), 200).unref();
  },

  async exit() {
    const paused = gate();
    suspending.apply(paused.pointer, 1);
    ordinary.start_thread(paused.pointer, 1);
    await eventually(() => paused.waiting.length === 2);
    Deno.exit(0);
  },

  async tidy() {
    const runWorker = async () => {
      const worker = new Worker(new URL("tidy_worker.ts", import.meta.url), { type: "module" });
      assert.equal((await new Promise((resolve) => worker.onmessage = resolve)).data, 3);
      worker.terminate();
    };
    await runWorker();
    const before = openFds();
    for (let i = 0; i < 10; i++) await runWorker();
    await eventually(() => openFds() <= before);
  },

  waiting: () => terminateUnderThread("waiting"),
  queued: () => terminateUnderThread("queued"),
  nonblocking: () => terminateWhile("nonblocking"),
  paused: () => terminateWhile("paused"),
  direct: () => terminateWhile("direct"),
});
