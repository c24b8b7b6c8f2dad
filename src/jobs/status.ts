/** What {@linkcode Job.resume} returns. The numbers are OpenSSL's. */
export enum JobStatus {
  /** The job has failed; `job.error` says why. */
  Error = 0,
  /** The pool is full. The job has not started, and may be tried again. */
  NoJobs = 1,
  /** The job is waiting to be resumed. */
  Paused = 2,
  /** The body has returned; its value is in `job.result`. */
  Finished = 3,
}

/** The status of an engine's last request. The numbers are OpenSSL's. */
export enum EngineStatus {
  /** Expect no callback. This is the default. */
  Unsupported = 0,
  /** The request has failed permanently. */
  Error = 1,
  /** The request was submitted, and the callback will be called. */
  Ok = 2,
  /** The engine is busy; resume the job to retry. Retries are delayed 1 ms after every 64. */
  Again = 3,
}
