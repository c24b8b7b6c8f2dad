// The details for a dump that only TypeScript has.

import { LinkedQueue } from "../../support/linked_queue.ts";

/** Where a job is: waiting to start, paused, on a thread, or the generator that is running. */
export type DumpedState = "queued" | "paused" | "thread" | "running";

/** What a job runs, as a dump shows it: a generator function, or a suspending call. */
export interface Subject {
  readonly name: string;
  /** Its state and what it waits for, unless the driver's `nativeWait` says it all. */
  describe?(nativeWait?: string): [state: DumpedState, waitingFor: string] | undefined;
}

/** Saved at import, before a test can replace it with a fake clock. */
export const { now } = Date;

/** The jobs that wait to start. */
export const queued: LinkedQueue<Queued> = new LinkedQueue();

/** A job's entry in {@linkcode queued}, until it leaves. */
export class Queued {
  readonly subject: Subject;
  readonly since: number = now();
  readonly #place = queued.join(this);

  constructor(subject: Subject) {
    this.subject = subject;
  }

  leave(): void {
    queued.leave(this.#place);
  }
}
