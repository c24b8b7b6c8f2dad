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

import "./src/jobs/diagnostics/notices.ts";

export { FermataError, type FermataErrorCode } from "./ffi/error.ts";
export type { TlsErrorCode } from "./ffi/tls/error_codes.ts";
export { type DumpedJob, dumpJobs, type DumpOptions } from "./src/jobs/diagnostics/dump.ts";
export { configureDiagnostics, type DiagnosticsOptions } from "./src/jobs/diagnostics/settings.ts";
export type { GeneratorBody, Pausing } from "./src/jobs/job/generator.ts";
export { currentJob, Job } from "./src/jobs/job/job.ts";
export type {
  Bytes,
  CallOptions,
  JobOptions,
  JobState,
  RunOptions,
} from "./src/jobs/job/options.ts";
export { blockPause, call, pause, setOutput, unblockPause, until } from "./src/jobs/job/pausing.ts";
export { run } from "./src/jobs/job/run.ts";
export { loadJobs, type LoadJobsOptions, type NativeFunction } from "./src/jobs/load_jobs.ts";
export { configureEngine, type EngineOptions } from "./src/jobs/pool/engine.ts";
export type { StackAllocator } from "./src/jobs/pool/host_stacks.ts";
export {
  cleanupThread,
  initThread,
  isCapable,
  type PoolOptions,
  type Stats,
  stats,
} from "./src/jobs/pool/pool.ts";
export {
  type NativeStackAllocator,
  setStackAllocator,
  stackAllocator,
} from "./src/jobs/pool/stack_allocator.ts";
export { EngineStatus, JobStatus } from "./src/jobs/status.ts";
export type { FdKey, FdOptions, WaitFd } from "./src/jobs/wait/fds.ts";
export { WaitContext } from "./src/jobs/wait/wait_context.ts";
export { WakeFd } from "./src/jobs/wait/wake_fd.ts";
