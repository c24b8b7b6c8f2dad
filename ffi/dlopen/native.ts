// This isolate's connection to libfermata_dlopen.

import { wakerFunction } from "../back_end.ts";
import { FermataError } from "../error.ts";
import { type Calls, openLibrary } from "../library.ts";
import { IS_DENO } from "../runtime.ts";
import { FIRST_VALUE, mailbox } from "./mailbox.ts";

export const LIBRARY = "fermata_dlopen";

const n = "u32";
const half = "i32";

/** The exports of rust/dlopen, which documents them. */
const SYMBOLS = {
  host_open: ["buffer", n, "value", "value", "i32"],
  library_open: [n, "buffer", n],
  library_mark: [],
  library_rebind: [n, "buffer", half, half, n],
  library_symbol: [n, n, "buffer"],
  library_close: [n, n],
  signature_open: [n, "buffer"],
  function_check: [half, half],
  function_prepare: [half, half],
  ordinary_bind: [n, "value"],
  call_nonblocking: [n, n, n],
  nonblocking_release: [n, n],
  cooperative_redirect: [n, "buffer", half, half],
  cooperative_stand_in: [n, half, half],
  call_abort: [n, n],
  call_forget: [n, n],
  call_on_thread_of: [n, n],
  thread_open: [n, "buffer", n],
  thread_close: [n, n],
  callback_open: [n, n, n, n],
  callback_close: [n, n],
  event_queue_take: [n],
  event_queue_keep_alive: [n, n],
  request_is_awaited: [n, n],
  request_answer: [n, n],
  memory_read: [half, half, n],
  memory_copy: [half, half, "buffer", n],
  memory_write: [half, half, "buffer", n],
  memory_count: [half, half, n],
  memory_free: [half, half],
  buffer_address: ["buffer", n, "buffer"],
  memory_string: [half, half],
  memory_borrow: [half, half, "value"],
} as const;

interface Native extends Omit<Calls<typeof SYMBOLS>, keyof Irregular>, Irregular {}

interface Irregular {
  memory_string(low: number, high: number): string;
  memory_borrow(low: number, high: number, length: number): ArrayBuffer | undefined;
}

/** Filled in by {@linkcode openHost}. V8 compiles in a field that is set once as a constant. */
export const ordinary = {} as {
  /** The value through which native code runs a handler; see rust/dlopen/src/dispatcher.rs. */
  dispatcher: unknown;
  /**
   * Makes the call that is in the mailbox, during which `memory` stays alive. Returns a number if C
   * did not return normally, or the result if that is a string.
   */
  call(dispatcher: unknown, memory: unknown): Outcome;
  /** The same, but it copies the string arguments itself. */
  callWithStrings(dispatcher: unknown, memory: unknown, ...strings: unknown[]): Outcome;
};

export type Outcome = number | string | undefined;

/** How many strings `callWithStrings` takes, and how long each may be. */
export const STRING_LIMITS = { count: 3, length: 512 } as const;

/** What a call gives if a `noReturn` callback has ended it. */
export const ESCAPED: number = -(2 ** 30);

/** What an ordinary call gives if it wants a lock that it could never get. */
export const DEADLOCKED: number = ESCAPED - 1;

/** What `callWithStrings` gives, without calling, if a string has a NUL or does not fit. */
export const NOT_COPIED: number = ESCAPED - 2;

/** The results of `event_queue_take`. */
export const QueuedEvent = {
  None: 0,
  Fired: 1,
  FiredBlocked: 2,
  Withdrawn: 3,
  Returned: 4,
  Escaped: 5,
  Refused: 6,
} as const;

/** The exports. Valid once {@linkcode loadNative} has returned. */
export let native: Native;
/** The first argument of most calls, once {@linkcode openHost} has returned. */
export let host = 0;

/** Loads the library, unless it is loaded. */
export function loadNative(): void {
  native ??= openLibrary(LIBRARY, SYMBOLS).calls as unknown as Native;
}

/** `dispatch` runs when C fires a callback on this stack, and `onEvents` when events are queued. */
export function openHost(dispatch: () => void, onEvents: () => void): void {
  const dispatcher = IS_DENO ? Object.defineProperty({}, 0, { set: dispatch }) : dispatch;
  const bytes = new Uint8Array(mailbox);
  const loop_waker = wakerFunction(onEvents);
  const opened = native.host_open(bytes, bytes.length, dispatcher, loop_waker, longestWaitAtEnd());
  check(opened < 0 ? opened : native.ordinary_bind(opened, ordinary), "start Fermata's dlopen");
  // Only Deno needs it with each call, and Bun takes a lock for each object that it passes.
  ordinary.dispatcher = IS_DENO ? dispatcher : 0;
  host = opened;
}

/**
 * How many milliseconds this isolate's end waits for nonblocking calls that use its buffers, or -1.
 * A main isolate mostly ends because the process does, which a blocked call must not hold up. On
 * Deno it may also be a `--watch` restart or a test file's end, and nothing tells them apart.
 */
function longestWaitAtEnd(): number {
  if (IS_DENO) return "WorkerGlobalScope" in globalThis ? -1 : 1000;
  // Node does not end its main isolate on the way out.
  return (globalThis as { Bun?: { isMainThread: boolean } }).Bun?.isMainThread ? 0 : -1;
}

/** Passes on a call's result. With valid input, a call fails only if resources run out. */
export function check(result: number, action: string): number {
  if (result >= 0) return result;
  throw new FermataError("OUT_OF_RESOURCES", `Cannot ${action}: the system is out of resources`);
}

/** The reason for the last failure, for those exports that leave one in the mailbox. */
export function lastReason(): string {
  const [low, high] = new Int32Array(mailbox, 8 * FIRST_VALUE, 2);
  return native.memory_string(low, high);
}

/** A string as the exports take it. */
export function toCString(text: string): Uint8Array {
  return new TextEncoder().encode(`${text}\0`);
}
