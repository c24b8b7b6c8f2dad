// The parts of src/jobs that the other entries may import.

import "./diagnostics/notices.ts";

export { listJobs } from "./diagnostics/dump.ts";
export { printReport, stallMs } from "./diagnostics/settings.ts";
export { type DumpedState, Queued, type Subject } from "./diagnostics/subjects.ts";
export { isPauseBlocked } from "./job/generator.ts";
export { hasLostStack, Job, setSubject, untilReady } from "./job/job.ts";
export { loadFunctions, type NativeFunction } from "./load_jobs.ts";
export { beginSlice, hasTime, schedule } from "./loop/event_loop.ts";
export { after } from "./loop/slots.ts";
export { aroundAllocators, hostStacks } from "./pool/host_stacks.ts";
export { QueueEntry, queueLength } from "./pool/queue.ts";
export { EngineStatus, JobStatus } from "./status.ts";
export { WaitContext } from "./wait/wait_context.ts";
