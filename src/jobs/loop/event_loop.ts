// Where Fermata meets the event loop. The pump gives the native driver its turns, passes on what
// that reports, and runs TypeScript's own steps in between, until the driver is idle.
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

/** Runs `step` soon, in order. It must not throw. Whatever it resolves runs before the next. */
export function schedule(step: () => void): void {
  steps.push(step);
  startPump();
}

/** Sets the handler of one kind of `Report`. Anything that may run a user's code, it schedules. */
export function onReport(kind: number, handler: (subject: number, value: number) => void): void {
  handlers[kind] = handler;
}

/** Gives the driver a turn, soon. */
export function startPump(): void {
  if (isPumping) return;
  void soon.then(pump);
  isPumping = true;
}

/** Says that the event loop has just come round, so that timers and I/O have had their turn. */
export function beginSlice(): void {
  calls.slice_begin(host);
}

/** False once the slice is over. Whoever has more to do must then {@linkcode schedule} it. */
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
