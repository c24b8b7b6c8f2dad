// Connects the native driver to the event loop. Until the driver is idle, `pump` gives it turns,
// dispatches its reports, and runs TypeScript's scheduled steps in between.
//
// It needs no timer and reads no clock, so a test that fakes them cannot stop it.

import { calls, host, hot, onWakeUp, reports, takeFailure } from "../../../ffi/host.ts";
import { RESTS } from "../../../ffi/symbols.ts";
import { Fifo } from "../../support/fifo.ts";
import { reportOrphan } from "../../support/report.ts";

const steps = new Fifo<() => void>();
const handlers: ((subject: number, value: number) => void)[] = [];
const soon = Promise.resolve();
let isPumping = false;

/**
 * Runs `step` soon, in order. It must not throw. Its promise reactions run before the next step.
 */
export function schedule(step: () => void): void {
  steps.push(step);
  startPump();
}

/** Sets the handler of one kind of `Report`. It must `schedule` anything that may run user code. */
export function onReport(kind: number, handler: (subject: number, value: number) => void): void {
  handlers[kind] = handler;
}

/** Gives the driver a turn, soon. */
export function startPump(): void {
  if (isPumping) return;
  void soon.then(pump);
  isPumping = true;
}

/** Starts a new slice. Call it only after the event loop has run timers and I/O. */
export function beginSlice(): void {
  calls.slice_begin(host);
}

/** False once the slice is over. The caller must then {@linkcode schedule} its remaining work. */
export function hasTime(): boolean {
  return hot.slice_has_time(host) === 1;
}

async function pump(): Promise<void> {
  let count;
  while ((count = calls.turn(host, +(steps.first !== undefined))) >= 0) {
    for (let i = 0; i < 3 * count; i += 3) handlers[reports[i]](reports[i + 1], reports[i + 2]);
    do {
      steps.shift()?.();
      await undefined;
    } while (steps.first !== undefined && hasTime());
  }
  isPumping = false;
  if (count !== RESTS) reportOrphan(takeFailure("Cannot drive the jobs"));
}

onWakeUp(() => {
  beginSlice();
  startPump();
});
