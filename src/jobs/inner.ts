// All that the other entries may use of the jobs.

export { isPauseBlocked } from "./job/generator.ts";
export { hasLostStack, Job, untilReady } from "./job/job.ts";
export { loadFunctions, type NativeFunction } from "./load_jobs.ts";
export { beginSlice, hasTime, schedule } from "./loop/event_loop.ts";
export { aroundAllocators, hostStacks } from "./pool/host_stacks.ts";
export { QueueEntry, queueLength } from "./pool/queue.ts";
export { EngineStatus, JobStatus } from "./status.ts";
export { WaitContext } from "./wait/wait_context.ts";
