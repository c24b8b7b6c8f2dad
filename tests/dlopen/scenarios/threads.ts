import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { Worker } from "node:worker_threads";
import { AsyncCallback, dlopen } from "../../../src/dlopen/mod.ts";
import { throwError } from "../../support/assertions.ts";
import { LIBC } from "../../support/libc.ts";
import { eventually, openFds } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { gate, nonblocking, ordinary, STEP, step, suspending } from "../support.ts";

/** Terminates a Worker in a state of worker.ts. The callback that it stored then gives `onError`. */
async function terminateWhile(state) {
  const worker = new Worker(new URL("worker.ts", import.meta.url), { workerData: state });
  await once(worker, "message");
  await worker.terminate();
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
    ordinary.start_late_thread(callback.pointer, 1);
  },

  async fakeTimers() {
    for (const name of ["setTimeout", "setInterval", "setImmediate", "queueMicrotask"]) {
      globalThis[name] = () => {};
    }
    Date.now = performance.now = () => 0;
    using next = step((n) => Promise.resolve(n + 1));
    // This ends only if the event loop gets turns while the other call's handlers are always ready.
    let hasTurned = false;
    nonblocking.run_thread(next.pointer, 1000).then(() => hasTurned = true);
    while (!hasTurned) assert.equal(await suspending.sum(next.pointer, 1000, null), 500_500);
  },

  async exit() {
    const paused = gate();
    suspending.apply(paused.pointer, 1);
    ordinary.start_thread(paused.pointer, 1);
    nonblocking.apply(paused.pointer, 1);
    nonblocking.fill_slowly(new Uint8Array(8), 8, 1e6);
    await eventually(() => paused.waiting.length === 3);
    process.exit(0);
  },

  exitInHandler() {
    ordinary.apply(step(() => process.exit(0)).pointer, 1);
    process.exit(1);
  },

  async exitInPausedCall() {
    await suspending.apply(step(() => Promise.resolve().then(() => process.exit(0))).pointer, 1);
    process.exit(1);
  },

  async exitInC() {
    const { exit } = dlopen(LIBC, { exit: { ...STEP, suspending: true } }).symbols;
    suspending.apply(gate().pointer, 1);
    await exit(0);
    process.exit(1);
  },

  /** Nothing is left that could settle the handler. */
  idle() {
    suspending.apply(gate().pointer, 1);
    return nonblocking.count_entries();
  },

  firedAtExit() {
    ordinary.store(step((n) => n).pointer);
    ordinary.fire_at_exit();
  },

  firedAfterExit() {
    this.firedAtExit();
    process.exit(0);
  },

  uncaught() {
    nonblocking.fill_slowly(new Uint8Array(8), 8, 1e6);
    setTimeout(() => throwError("nothing catches this"), 50);
  },

  async untidy() {
    await terminateWhile("paused");
    const before = openFds();
    for (let i = 0; i < 10; i++) await terminateWhile("paused");
    await eventually(() => openFds() <= before);
  },

  async writing() {
    await terminateWhile("writing");
    await eventually(() => ordinary.count_entries() === 1);
  },

  async speaker() {
    await terminateWhile("speaker");
    assert(ordinary.fire_speaker() === "x".repeat(40 << 20));
  },

  async workersExit() {
    for (const workerData of ["exitInCall", "exitInOrdinaryCall"]) {
      const worker = new Worker(new URL("worker.ts", import.meta.url), { workerData });
      assert.deepEqual(await once(worker, "exit"), [7]);
      assert.equal(await suspending.fire_stored(1), -2);
    }
  },

  waiting: () => terminateUnderThread("waiting"),
  queued: () => terminateUnderThread("queued"),
  nonblocking: () => terminateWhile("nonblocking"),
  paused: () => terminateWhile("paused"),
  blocked: () => terminateWhile("blocked"),
  direct: () => terminateWhile("direct"),
});
