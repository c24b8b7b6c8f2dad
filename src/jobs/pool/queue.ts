// The line of `run()` calls that wait for a place in a full pool.

import { schedule } from "../loop/event_loop.ts";
import { after } from "../loop/slots.ts";
import { Fifo } from "../../support/fifo.ts";
import { reportOrphan } from "../../support/report.ts";

/** A place that C frees is not announced, so the first in line also tries now and then. */
const RETRY_MS = 250;

const line = new Fifo<Ticket>();
let length = 0;
let stopRetrying: (() => void) | undefined;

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

function retryLater(): void {
  try {
    stopRetrying = after(RETRY_MS, () => (retryLater(), callFirst()));
  } catch (error) {
    // Without a thread for the timer, the line still moves whenever TypeScript frees a place.
    reportOrphan(error);
  }
}

/** A position in the line, kept until its job has started or ended. */
export class Ticket {
  hasLeft = false;
  onTurn: (() => void) | undefined;

  constructor() {
    if (length === 0) retryLater();
    line.push(this);
    length++;
  }

  leave(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.onTurn = undefined;
    if (--length > 0) return placeFreed();
    stopRetrying?.();
    callFirst();
  }
}
