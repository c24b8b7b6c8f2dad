// The queue of `run()` calls that wait for a place in a full pool.

import { Queued, type Subject } from "../diagnostics/subjects.ts";
import { schedule } from "../loop/event_loop.ts";
import { after } from "../loop/slots.ts";
import { LinkedQueue } from "../../support/linked_queue.ts";
import { reportOrphan } from "../../support/report.ts";

/** C does not report when it frees a place, so the head of the queue also retries on a timer. */
const RETRY_MS = 250;

const queue = new LinkedQueue<QueueEntry>();
let stopRetrying: (() => void) | undefined;

export function queueLength(): number {
  return queue.length;
}

/** Lets the head of the queue try again. */
export function placeFreed(): void {
  if (queue.length > 0) schedule(callFirst);
}

function callFirst(): void {
  queue.first?.onFirst?.();
}

function retryLater(): void {
  try {
    stopRetrying = after(RETRY_MS, () => (retryLater(), callFirst()));
  } catch (error) {
    // Without a thread for the timer, the queue still advances whenever TypeScript frees a place.
    reportOrphan(error);
  }
}

/** A position in the queue, kept until its job has started or ended. */
export class QueueEntry {
  onFirst: (() => void) | undefined;
  readonly #place = queue.join(this);
  readonly #queued: Queued;

  constructor(subject: Subject) {
    this.#queued = new Queued(subject);
    if (queue.length === 1) retryLater();
  }

  leave(): void {
    if (!queue.leave(this.#place)) return;
    this.#queued.leave();
    this.onFirst = undefined;
    if (queue.length > 0) placeFreed();
    else stopRetrying?.();
  }
}
