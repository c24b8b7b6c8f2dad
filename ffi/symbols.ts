// The exports of rust/abi, which documents them. Each returns an integer, and -1 for a failure.

const n = "u32";
const bytes = "buffer";

/** Each export's parameters, under its name without `fermata_`. Most start with the host. */
export const SYMBOLS = {
  version: [bytes, n],
  host_open: [bytes, n],
  reply_take: [n, bytes, n],
  events_interrupt: [n],
  events_take: [n],
  library_open: [n, bytes, n],
  library_function: [n, n, bytes, n, n],
  job_stage_args: [n, bytes, n],
  job_start: [n, n, n, n, n, n],
  job_resume: [n, n],
  job_cancel: [n, n],
  job_abandon: [n, n],
  job_adopt_context: [n, n],
  pool_init: [n, n, n, n],
  pool_reserve: [n],
  pool_release: [n],
  pool_stats: [n],
  engine_configure: [n, n, n],
  allocator_set: [n, n, n],
  allocator_get: [n],
  stack_give: [n, bytes, n, n, n],
  stack_next: [n, n],
  stack_drop_idle: [n],
  stack_take_freed: [n],
  context_open: [n],
  context_close: [n, n],
  context_set_fd: [n, n, n, n],
  context_get_fd: [n, n],
  context_clear_fd: [n, n],
  context_all_fds: [n, n],
  context_changed_fds: [n, n],
  context_set_callback: [n, n, n],
  context_callback_kind: [n, n],
  context_call_native: [n, n],
  context_set_status: [n, n, n],
  context_status: [n, n],
  context_notify: [n, n],
  context_resumed: [n, n],
  context_outlook: [n, n, n, n],
  context_stop_watching: [n, n],
  wake_fd_open: [n],
  wake_fd_signal: [n, n],
  wake_fd_clear: [n, n],
  wake_fd_close: [n, n],
} as const;

type Arguments<Types> = { [I in keyof Types]: Types[I] extends "buffer" ? Uint8Array : number };

/** The exports as functions. */
export type Calls =
  & {
    [Name in keyof typeof SYMBOLS]: (...args: Arguments<typeof SYMBOLS[Name]>) => number;
  }
  & {
    /** Runs on another thread, and resolves when there may be events. */
    events_listen(host: number): Promise<unknown>;
  };

/** What became of a native job. The first four agree with `JobStatus`. */
export const FiberCode = {
  Failed: -1,
  NoJobs: 1,
  Paused: 2,
  Finished: 3,
  FinishedWithOutput: 4,
  NeedsStack: 5,
  Abandoned: 6,
  /** Added to an ended job's code. */
  HasEvents: 8,
} as const;

export const StartFlag = { SharesPlace: 1, Blocked: 2 } as const;
export const AllocatorKind = { Guarded: 0, Native: 1, Host: 2 } as const;
export const CallbackKind = { None: 0, Native: 1, Host: 2 } as const;
export const Outlook = { Ready: 0, Wait: 1, Poll: 2, Retry: 3 } as const;
export const EventKind = { Changed: 0, Callback: 1, Close: 2, WorkEnded: 3, Woken: 4 } as const;
