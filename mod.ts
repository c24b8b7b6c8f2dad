/**
 * Jobs that pause instead of holding a thread: OpenSSL's ASYNC system for TypeScript.
 *
 * ```ts
 * import { run, until } from "@fermata/async";
 *
 * const answer = await run(function* () {
 *   return 2 * (yield* until(Promise.resolve(21)));
 * });
 * ```
 *
 * @module
 */

export { FermataError, type FermataErrorCode } from "./ffi/error.ts";
export type { TlsErrorCode } from "./ffi/tls/error_codes.ts";
export { configureEngine, type EngineOptions } from "./src/jobs/engine.ts";
export type { GeneratorBody, Pausing } from "./src/jobs/generator_run.ts";
export { currentJob, Job, run } from "./src/jobs/job.ts";
export type {
  Bytes,
  CallOptions,
  JobOptions,
  JobState,
  RunOptions,
} from "./src/jobs/job_options.ts";
export { loadJobs, type NativeFunction } from "./src/jobs/load_jobs.ts";
export { blockPause, call, pause, setOutput, unblockPause, until } from "./src/jobs/pausing.ts";
export {
  cleanupThread,
  initThread,
  isCapable,
  type PoolOptions,
  type Stats,
  stats,
} from "./src/jobs/pool.ts";
export {
  type NativeStackAllocator,
  setStackAllocator,
  type StackAllocator,
  stackAllocator,
} from "./src/jobs/stack_allocator.ts";
export { EngineStatus, JobStatus } from "./src/jobs/status.ts";
export { WaitContext } from "./src/jobs/wait_context.ts";
export type { FdKey, FdOptions, WaitFd } from "./src/jobs/wait_fds.ts";
export { WakeFd } from "./src/jobs/wake_fd.ts";
