// `job.run()`: resumes a `Job` each time that it is ready, until it ends.

import type { FermataError } from "../../../ffi/error.ts";
import { retrace } from "../../support/caller_stack.ts";
import { onAbort } from "../../support/on_abort.ts";
import type { Subject } from "../diagnostics/subjects.ts";
import type { Owner } from "../loop/slots.ts";
import { QueueEntry, queueLength } from "../pool/queue.ts";
import { JobStatus } from "../status.ts";
import type { JobState } from "./options.ts";

/** The public side of a job. */
interface Driven<T> {
  readonly state: JobState;
  readonly result: T | undefined;
  readonly error: FermataError | undefined;
  resume(): JobStatus;
  cancel(reason?: unknown): void;
}

/** The private side of a job. */
export interface Controls<J> {
  /** Makes the driver wait for the job's slot. Throws any unreported error of its context. */
  wait(job: J, mayResume: boolean): void;
  fail(job: J, error: FermataError): void;
  nameOf(job: J): string;
  /** Names the job in an error. */
  failureOf(job: J, error: FermataError): FermataError;
}

/** The owner of a `Job`'s slot, and whatever waits for that job. */
export class Claim<J extends Driven<unknown>> implements Owner {
  isDriven = false;
  subject: Subject | undefined;
  readonly #job: J;
  readonly #controls: Controls<J>;
  #waiter: { resolve(): void; reject(error: unknown): void } | undefined;
  #queueEntry: QueueEntry | undefined;

  constructor(job: J, controls: Controls<J>) {
    this.#job = job;
    this.#controls = controls;
  }

  ready(error?: FermataError): void {
    const waiter = this.#waiter;
    this.#waiter = undefined;
    if (error) waiter?.reject(this.#controls.failureOf(this.#job, error));
    else waiter?.resolve();
  }

  fail(error: FermataError): void {
    this.#controls.fail(this.#job, error);
  }

  /** Releases any waiter, since other code may have ended the job during the wait. */
  jobEnded(): void {
    this.#queueEntry?.leave();
    this.ready();
  }

  untilReady(mayResume: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiter = { resolve, reject };
      this.#controls.wait(this.#job, mayResume);
    });
  }

  async drive(signal: AbortSignal | undefined): Promise<unknown> {
    const job = this.#job;
    this.isDriven = true;
    if (signal?.aborted) job.cancel(signal.reason);
    const stopListening = signal && onAbort(signal, () => job.cancel(signal.reason));
    let status = job.state === "new" && queueLength() > 0 ? JobStatus.NoJobs : undefined;
    while (job.state === "new" || job.state === "paused") {
      if (status === undefined) {
        status = job.resume();
        if (status !== JobStatus.NoJobs) this.#queueEntry?.leave();
        continue;
      }
      try {
        await (status === JobStatus.Paused ? this.untilReady(true) : this.#untilFirstInQueue());
      } catch (error) {
        this.fail(error as FermataError);
      }
      status = undefined;
    }
    stopListening?.();
    if (job.state === "finished") return job.result;
    const wasAborted = job.state === "cancelled" && signal?.aborted;
    throw wasAborted && job.error?.cause === signal.reason ? signal.reason : retrace(job.error);
  }

  #untilFirstInQueue(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiter = { resolve, reject };
      (this.#queueEntry ??= new QueueEntry({ name: this.#controls.nameOf(this.#job) })).onFirst =
        resolve;
    });
  }
}
