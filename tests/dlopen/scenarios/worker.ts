// Gets into the state that its data names, says so, and stays there until it is terminated.

import process from "node:process";
import { parentPort, workerData } from "node:worker_threads";
import { AsyncCallback } from "../../../src/dlopen/mod.ts";
import { nonblocking, ordinary, step, suspending } from "../support.ts";

const ready = () => parentPort.postMessage("ready");
const stay = step(() => (ready(), new Promise(() => {})));
stay.ref();
ordinary.store(stay.pointer);

/** Deno does not interrupt a busy Worker, so this lasts only a while. */
function keepBusy() {
  ready();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
  return 0;
}

const states = {
  waiting: () => ordinary.start_thread(stay.pointer, 5),
  queued: () => (ordinary.start_thread(stay.pointer, 5), keepBusy()),
  nonblocking: () => nonblocking.sum(stay.pointer, 5, null),
  writing() {
    const bytes = new Uint8Array(1 << 26);
    nonblocking.fill_slowly(bytes, bytes.length, 500);
    // A call that has not begun would be dropped.
    while (Atomics.load(bytes, 0) === 0);
    keepBusy();
  },
  blocked: () => (nonblocking.doze(1e9), keepBusy()),
  paused: () => suspending.fill_after(stay.pointer, new Uint8Array(1 << 24), 1 << 24),
  speaker() {
    // So large that its memory goes back to the system with the Worker.
    const onError = "x".repeat(40 << 20);
    const speaker = new AsyncCallback({ parameters: [], result: "cstring" }, () => "", { onError });
    ordinary.store_speaker(speaker.pointer);
    ready();
  },
  exitInCall: () => suspending.apply(step(() => process.exit(7)).pointer, 1),
  exitInOrdinaryCall: () => ordinary.sum(step(() => process.exit(7)).pointer, 3, null),
  direct: () => ordinary.sum(step(keepBusy).pointer, 2, null),
};
states[workerData]();
