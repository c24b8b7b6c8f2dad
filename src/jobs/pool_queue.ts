// The line of `run()` calls that wait for a place in a full pool.

import { schedule } from "./event_loop.ts";
import { Fifo } from "../support/fifo.ts";

/** A place that C frees is not announced, so the first in line also tries now and then. */
const RETRY_MS = 250;

const line = new Fifo<Ticket>();
let length = 0;
let retryTimer: ReturnType<typeof setInterval> | undefined;

export function queueLength(): number {
  return length;
}

/** Lets the first in line try again. */
export function placeFreed(): void {
  if (length > 0) schedule(callFirst);
}

function callFirst(): void {
  while (line.first?.hasLeft) line.shift();
  line.first?.onTurn?.();
}

/** A position in the line, kept until its job has started or ended. */
export class Ticket {
  hasLeft = false;
  onTurn: (() => void) | undefined;

  constructor() {
    line.push(this);
    if (length++ === 0) retryTimer = setInterval(callFirst, RETRY_MS);
  }

  leave(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.onTurn = undefined;
    if (--length > 0) return placeFreed();
    clearInterval(retryTimer);
    callFirst();
  }
}
