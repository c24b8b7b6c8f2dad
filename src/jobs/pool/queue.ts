// The line of `run()` calls that wait for a place in a full pool.

import { Queued, type Subject } from "../diagnostics/subjects.ts";
import { schedule } from "../loop/event_loop.ts";
import { after } from "../loop/slots.ts";
import { Line } from "../../support/line.ts";
import { reportOrphan } from "../../support/report.ts";

/** A place that C frees is not announced, so the first in line also tries now and then. */
const RETRY_MS = 250;

const line = new Line<QueueEntry>();
let stopRetrying: (() => void) | undefined;

export function queueLength(): number {
  return line.length;
}

/** Lets the first in line try again. */
export function placeFreed(): void {
  if (line.length > 0) schedule(callFirst);
}

function callFirst(): void {
  line.first?.onFirst?.();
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
export class QueueEntry {
  onFirst: (() => void) | undefined;
  readonly #place = line.join(this);
  readonly #queued: Queued;

  constructor(subject: Subject) {
    this.#queued = new Queued(subject);
    if (line.length === 1) retryLater();
  }

  leave(): void {
    if (!line.leave(this.#place)) return;
    this.#queued.leave();
    this.onFirst = undefined;
    if (line.length > 0) placeFreed();
    else stopRetrying?.();
  }
}
