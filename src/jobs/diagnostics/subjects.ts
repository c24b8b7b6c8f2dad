// What only TypeScript knows of the jobs in a dump.

import { Line } from "../../support/line.ts";

/** Where a job is: waiting to start, paused, on a thread, or the generator that is running. */
export type DumpedState = "queued" | "paused" | "thread" | "running";

/** What a job is run for: a generator function, or a suspending call. */
export interface Subject {
  readonly name: string;
  /** Its state and what it waits for, unless the driver knows that. */
  describe?(): [state: DumpedState, waitingFor: string] | undefined;
}

/** Read once, so that a test's fake clock does not reach it. */
export const { now } = Date;

/** The jobs that wait to start. */
export const queued: Line<Queued> = new Line();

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
