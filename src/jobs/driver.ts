// Resumes a job each time that it is ready, until it ends.

import type { FermataError } from "../../ffi/error.ts";
import type { JobState } from "./job_options.ts";
import { onAbort } from "../support/on_abort.ts";
import { queueLength, Ticket } from "./pool_queue.ts";
import type { Waiter } from "./readiness.ts";
import type { Session } from "./session.ts";
import { JobStatus } from "./status.ts";

/** The public side of a job. */
interface Driven<T> {
  readonly state: JobState;
  readonly result: T | undefined;
  readonly error: FermataError | undefined;
  resume(): JobStatus;
  cancel(reason?: unknown): void;
}

/** The private side of a job. */
interface Controls {
  session(): Session;
  fail(error: FermataError): void;
}

export class Driver {
  readonly #controls: Controls;
  #ticket: Ticket | undefined;
  #waiter: Waiter | undefined;
  #session: Session | undefined;

  constructor(controls: Controls) {
    this.#controls = controls;
  }

  async run<T>(job: Driven<T>, signal: AbortSignal | undefined): Promise<T> {
    if (signal?.aborted) job.cancel(signal.reason);
    const stopListening = signal && onAbort(signal, () => job.cancel(signal.reason));
    let status = job.state === "new" && queueLength() > 0 ? JobStatus.NoJobs : undefined;
    while (job.state === "new" || job.state === "paused") {
      if (status === undefined) {
        status = job.resume();
        if (status !== JobStatus.NoJobs) this.#ticket?.leave();
        continue;
      }
      try {
        await new Promise<void>(status === JobStatus.Paused ? this.#untilReady : this.#untilTurn);
      } catch (error) {
        this.#controls.fail(error as FermataError);
      }
      status = this.#waiter = undefined;
    }
    stopListening?.();
    if (job.state === "finished") return job.result as T;
    const wasAborted = job.state === "cancelled" && signal?.aborted;
    throw wasAborted && job.error?.cause === signal.reason ? signal.reason : job.error;
  }

  /** The job has ended, perhaps by another hand while the driver waited. */
  jobEnded(): void {
    this.#ticket?.leave();
    if (this.#waiter === undefined) return;
    this.#session?.readiness.remove(this.#waiter);
    this.#waiter.resolve();
  }

  readonly #untilReady = (resolve: () => void, reject: (error: unknown) => void): void => {
    this.#session ??= this.#controls.session();
    this.#session.wait(this.#waiter = { resolve, reject, index: 0 });
  };

  readonly #untilTurn = (resolve: () => void, reject: (error: unknown) => void): void => {
    this.#waiter = { resolve, reject };
    (this.#ticket ??= new Ticket()).onTurn = resolve;
  };
}
