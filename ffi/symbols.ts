// The exports of rust/abi, which documents them. Each returns an integer, and -1 for a failure.
// The library does not load unless these are its signatures.

const n = "u32";
const bytes = "buffer";

/** Each export's parameters, under its name without `fermata_`. Most start with the host. */
export const SYMBOLS = {
  host_open: [bytes, n, "value", n],
  reply_take: [n, bytes, n],
  library_open: [n, bytes, n],
  library_redirect: [n, n, bytes, n],
  function_wrap: [n, n, n, bytes, n],
  library_function: [n, n, bytes, n, n],
  job_stage_args: [n, bytes, n],
  job_start: [n, n, n, n, n, n],
  job_resume: [n, n],
  job_bind_resume: [bytes, "value"],
  job_finish: [n, n],
  job_adopt_context: [n, n],
  turn: [n, n],
  slice_begin: [n],
  slice_has_time: [n],
  generator_open: [n, n, n],
  generator_resumed: [n, n],
  generator_set_awaiting: [n, n, n],
  generator_notify: [n, n],
  generator_context: [n, n],
  waiter_open: [n, n],
  timer_open: [n, n],
  slot_wait: [n, n, n],
  slot_error: [n, n],
  slot_close: [n, n, n],
  pool_init: [n, n, n, n],
  pool_stats: [n],
  engine_configure: [n, n, n],
  allocator_set: [n, n, n],
  allocator_get: [n],
  stack_give: [n, bytes, n, n, n],
  stack_next: [n, n],
  stack_of: [n, n],
  stack_drop_idle: [n],
  stack_take_freed: [n],
  context_open: [n],
  context_members: [n, n],
  context_close: [n, n],
  context_set_fd: [n, n, "i32", n],
  context_get_fd: [n, n],
  context_clear_fd: [n, n],
  context_all_fds: [n, n],
  context_changed_fds: [n, n],
  context_set_callback: [n, n, n],
  context_callback_kind: [n, n],
  context_is_held: [n, n],
  context_set_status: [n, n, "i32"],
  context_status: [n, n],
  context_notify: [n, n],
  wake_fd_open: [n],
  wake_fd_signal: [n, "i32"],
  wake_fd_clear: [n, "i32"],
  wake_fd_close: [n, "i32"],
  diagnostics_dump: [n, n],
  diagnostics_notices: [n],
  diagnostics_print: [n, bytes, n],
  diagnostics_stall_ms: [n, "i32"],
  diagnostics_signal: [n, n, bytes, n],
} as const;

/** Deno takes time to compile each, so these are only the busiest. None runs JavaScript. */
export const HOT = ["job_start", "job_resume", "slot_wait", "slice_has_time"] as const;

/** What became of a native job. The first four agree with `JobStatus`. */
export const FiberCode = {
  Failed: -1,
  NoJobs: 1,
  Paused: 2,
  Finished: 3,
  FinishedWithOutput: 4,
  NeedsStack: 5,
  /** The body has ended, and `job_finish` must complete the job. */
  Ended: 6,
  /** Set only by TypeScript: the buffer that held the stack was transferred. */
  StackLost: 7,
} as const;

export const StartFlag = { SharesPlace: 1, Blocked: 2, Driven: 4, ToTheEnd: 8 } as const;
export const AllocatorKind = { Guarded: 0, Native: 1, Host: 2 } as const;
export const CallbackKind = { None: 0, Native: 1, Host: 2 } as const;

/** What the driver reports for a slot, a context (`Callback` and `Close`), or diagnostics. */
export const Report = {
  Finished: 0,
  Ready: 1,
  Failed: 2,
  Drained: 3,
  Callback: 4,
  Close: 5,
  Notice: 6,
} as const;
/** What `turn` returns when the driver is idle. */
export const RESTS = -2;
