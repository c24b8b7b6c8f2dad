import type { WaitContext } from "../wait/wait_context.ts";

/** Raw bytes. */
export type Bytes = ArrayBuffer | ArrayBufferView;

/** The options of {@linkcode call}. */
export interface CallOptions {
  /** Copied at once. A native body gets a pointer to the copy, and a generator a `Uint8Array`. */
  args?: Bytes;
  /** The size of a native body's stack, in bytes, instead of the pool's. */
  stackSize?: number;
}

/** The options of a {@linkcode Job}. */
export interface JobOptions extends CallOptions {
  /** The job's wait context. Without one, the job has its own, which closes when it ends. */
  wait?: WaitContext;
}

/** The options of {@linkcode Job.run}. */
export interface RunOptions {
  /** Cancels the job, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** The state of a job. The last three are final. */
export type JobState = "new" | "running" | "paused" | "finished" | "failed" | "cancelled";
