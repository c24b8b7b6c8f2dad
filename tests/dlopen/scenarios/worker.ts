// Gets into the state that its URL names, says so, and stays there until it is terminated.

import { open, ordinary, step, suspending } from "../support.ts";

const stay = step(() => (postMessage("ready"), new Promise(() => {})));
stay.ref();
ordinary.store(stay.pointer);

/** Deno does not interrupt a busy Worker, so this lasts only a while. */
function keepBusy() {
  postMessage("ready");
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
  return 0;
}

const states = {
  waiting: () => ordinary.start_thread(stay.pointer, 5),
  queued: () => (ordinary.start_thread(stay.pointer, 5), keepBusy()),
  nonblocking: () => open({ nonblocking: true }).symbols.sum(stay.pointer, 5, null),
  paused: () => suspending.fill_after(stay.pointer, new Uint8Array(1 << 24), 1 << 24),
  direct: () => ordinary.sum(step(keepBusy).pointer, 2, null),
};
states[new URL(import.meta.url).search.slice(1)]();
