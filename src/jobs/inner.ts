// All that the other entries may use of the jobs.

export { schedule } from "./event_loop.ts";
export { isPauseBlocked } from "./generator_run.ts";
export { Job } from "./job.ts";
export { loadFunctions, type NativeFunction } from "./load_jobs.ts";
export { queueLength, Ticket } from "./pool_queue.ts";
export { EngineStatus, JobStatus } from "./status.ts";
export { WaitContext } from "./wait_context.ts";
