// The options of a suspending function, and what follows from them.

import { Trait } from "../../../ffi/dlopen/mailbox.ts";
import type { NativeFunction } from "../../jobs/inner.ts";
import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import {
  checkBoolean,
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  checkStackSize,
  wrongType,
} from "../../support/validate.ts";
import type { SuspendingOptions } from "../api.ts";
import { bodies } from "../host.ts";
import type { Callee } from "../types/callee.ts";
import {
  type CallThread,
  checkThread,
  DEFAULT_STACK_SIZE,
  queueOf,
  type ThreadQueue,
} from "./call_thread.ts";
import type { Cooperation } from "./cooperative.ts";
import { type CallLock, checkLock } from "./lock.ts";

/** The merged options of a library, a declaration and each `with`. The most specific wins. */
export interface Settings {
  readonly callee: Callee;
  readonly cooperation: Cooperation | undefined;
  readonly thread: boolean | CallThread | undefined;
  readonly stackSize: number | undefined;
  readonly lock: CallLock | undefined;
  readonly signal: AbortSignal | undefined;
  readonly abort: keyof typeof ABORTS;
  readonly errno: boolean;
  readonly discard: ((result: unknown) => unknown) | undefined;
  readonly after: ((outcome: unknown) => unknown) | undefined;
}

type Options = SuspendingOptions & Partial<Pick<Settings, "errno" | "after">>;

const KEYS = ["signal", "lock", "thread", "errno", "after", "discard", "abort", "stackSize"];
const ABORTS = { interrupt: Trait.Interrupts, force: Trait.Forces, finish: 0 };

export const NO_OPTIONS = {
  signal: undefined,
  abort: "interrupt",
  errno: false,
  discard: undefined,
  after: undefined,
} as const;

export function merge(settings: Settings, options: Options): Settings {
  checkOptions(options);
  warnOfUnknownKeys(options, KEYS, "the options of with()");
  const { signal = settings.signal, abort = settings.abort, errno = settings.errno } = options;
  const { discard = settings.discard, after = settings.after, lock = settings.lock } = options;
  const { thread = settings.thread } = options;
  const stackSize = options.stackSize ?? settings.stackSize;
  checkSignal(signal);
  if (typeof abort !== "string" || !Object.hasOwn(ABORTS, abort)) {
    throw wrongType("abort", '"interrupt", "force" or "finish"', abort);
  }
  checkOptionalFunction("discard", discard);
  checkOptionalFunction("after", after);
  return {
    callee: settings.callee,
    cooperation: settings.cooperation,
    thread: checkThread(thread),
    stackSize: stackSize === undefined ? undefined : checkStackSize(stackSize),
    lock: checkLock(lock),
    signal,
    abort,
    errno: checkBoolean("errno", errno),
    discard,
    after,
  };
}

/** Everything that a call needs except its arguments. */
export class Plan {
  readonly settings: Settings;
  readonly isOnThread: boolean;
  /** The queue of its `CallThread`. */
  readonly queue: ThreadQueue | undefined;
  readonly body: NativeFunction;
  /** The size of the stack that C runs on. */
  readonly stackSize: number;
  /** A job that only waits for a thread needs no more stack than any other job. */
  readonly jobOptions: { stackSize: number } | undefined;
  readonly traits: number;
  /** Whether native code needs a number to identify the call. */
  readonly needsNumber: boolean;
  /** Whether the driver may resume it, so that TypeScript sees only handlers and the end. */
  readonly isDriven: boolean;
  /** Whether nothing else may use its thread until TypeScript has dealt with the result. */
  readonly holdsThread: boolean;

  constructor(settings: Settings) {
    const { callee, cooperation, signal, after } = this.settings = settings;
    const thread = settings.thread ?? cooperation?.needsThreads ?? false;
    this.isOnThread = thread !== false;
    this.queue = typeof thread === "object" ? queueOf(thread) : undefined;
    this.stackSize = settings.stackSize ?? DEFAULT_STACK_SIZE;
    if (this.queue && (settings.stackSize ?? 0) > this.queue.stackSize) {
      throw new RangeError(
        `stackSize of ${callee.name} is ${settings.stackSize}, but its CallThread has only ` +
          `${this.queue.stackSize} bytes; give the CallThread that stackSize`,
      );
    }
    const onFiber = cooperation ? bodies.cooperative_call : bodies.foreign_call;
    this.body = this.isOnThread ? bodies.thread_call : onFiber;
    this.jobOptions = this.isOnThread ? undefined : { stackSize: this.stackSize };
    this.holdsThread = after !== undefined || Boolean(callee.signature.conversion?.follows);
    this.traits = (cooperation && signal ? ABORTS[settings.abort] : 0) |
      (callee.signature.hasBuffers ? Trait.BorrowsMemory : 0) |
      (this.holdsThread ? Trait.HasAfter : 0);
    this.needsNumber = this.isOnThread || cooperation !== undefined;
    // The driver resumes other jobs before TypeScript runs.
    this.isDriven = this.isOnThread ||
      (cooperation?.mayBlockPausing === false && !this.holdsThread);
  }
}
