import { check, host, native, toCString } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import { showState } from "../../support/inspect.ts";
import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import { checkName, checkOptions, checkStackSize, wrongType } from "../../support/validate.ts";
import { connect } from "../host.ts";
import { CallLock, tryLock } from "./lock.ts";
import { innermostWait } from "./waiting_threads.ts";

/** The usual size of a thread's stack, which libraries expect. Only touched pages take memory. */
export const DEFAULT_STACK_SIZE = 8 * 1024 * 1024;

/** The options of a {@linkcode CallThread}. */
export interface CallThreadOptions {
  /** What debuggers and `top` call the thread. Linux shows its first 15 bytes. */
  name?: string;
  /**
   * The size of its stack, in bytes. Defaults to 8 MiB. A call that asks for more gets a
   * `RangeError`.
   */
  stackSize?: number;
}

/** The private queue of a `CallThread`. */
export let queueOf: (thread: CallThread) => ThreadQueue;

const collected = new FinalizationRegistry<ThreadQueue>((queue) => queue.close());

/**
 * One thread that runs suspending calls in order, so that its thread-local state lasts from one to
 * the next. The calls that a handler makes run nested on it. It does not keep the process alive.
 *
 * A call that is aborted in the queue never runs. An idle thread ends when it is garbage collected.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CallThread, dlopen } from "@fermata/async/dlopen";
 *
 * using thread = new CallThread({ name: "libc" });
 * using libc = dlopen("libc.so.6", {
 *   pthread_self: { parameters: [], result: "usize", suspending: true },
 * }, { thread });
 * assert.equal(await libc.symbols.pthread_self(), await libc.symbols.pthread_self());
 * ```
 */
export class CallThread implements Disposable {
  readonly #queue: ThreadQueue;

  static {
    showState(CallThread, (thread) => {
      const { name, stackSize, calls, isClosed } = thread.#queue;
      return { name, stackSize, calls, closed: isClosed };
    });
    queueOf = (thread) => thread.#queue;
  }

  /** Starts the thread. */
  constructor(options: CallThreadOptions = {}) {
    checkOptions(options);
    warnOfUnknownKeys(options, ["name", "stackSize"], "the options of a CallThread");
    const { name = "fermata-call", stackSize = DEFAULT_STACK_SIZE } = options;
    this.#queue = new ThreadQueue(checkName("name", name), checkStackSize(stackSize));
    collected.register(this, this.#queue);
  }

  /** Whether {@linkcode close} has been called. */
  get closed(): boolean {
    return this.#queue.isClosed;
  }

  /** Ends the thread once the calls that have been made have ended. Later ones reject with `CLOSED`. */
  close(): void {
    this.#queue.close();
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }
}

/** Checks the option `thread`. */
export function checkThread(thread: unknown): boolean | CallThread | undefined {
  const isValid = thread === undefined || typeof thread === "boolean";
  if (isValid || thread instanceof CallThread) return thread;
  throw wrongType("thread", "a boolean or a CallThread", thread);
}

/** A native thread, and the calls that have it or wait for it. */
export class ThreadQueue {
  readonly name: string;
  readonly handle: number;
  readonly stackSize: number;
  isClosed = false;
  /** How many calls are running on the thread or queued for it. */
  calls = 0;
  readonly #order = new CallLock();

  constructor(name: string, stackSize: number) {
    connect();
    this.handle = check(native.thread_open(host, toCString(name), stackSize), "start a thread");
    this.name = name;
    this.stackSize = stackSize;
  }

  /** Counts a call until {@linkcode leave}. Once it is closed, only its handlers may make more. */
  enter(name: string): void {
    if (this.isClosed && innermostWait(this) === undefined) {
      throw new FermataError("CLOSED", `Cannot call ${name}: its CallThread is closed`);
    }
    this.calls++;
  }

  leave(): void {
    if (--this.calls === 0 && this.isClosed) native.thread_close(host, this.handle);
  }

  /** Takes the thread if no call is ahead of this one. */
  tryAcquire(): Disposable | undefined {
    return tryLock(innermostWait(this)?.queue ?? this.#order);
  }

  async acquire(signal: AbortSignal | undefined): Promise<Disposable> {
    while (true) {
      const wait = innermostWait(this);
      const held = await (wait?.queue ?? this.#order).acquire({ signal });
      // The handler may have ended meanwhile. The call then cannot run nested in it, and queues
      // again.
      if (!wait?.isOver) return held;
      held[Symbol.dispose]();
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    if (this.calls === 0) native.thread_close(host, this.handle);
  }
}
