// While a call's thread waits for a handler or for `after`, the calls that they make run on that
// thread. Such calls can follow an `await`, so an `AsyncLocalStorage` tracks the thread.

import type { AsyncLocalStorage } from "node:async_hooks";
import { CallLock } from "./lock.ts";

/** The waiting threads that the running code belongs to. */
interface Context {
  /** The thread on which its ordinary calls run, if it is not the event loop's. */
  readonly own: WaitingThread | undefined;
  /** The innermost of the nested waits, through calls that handlers have made. */
  readonly innermost: WaitingThread | undefined;
}

/** How many threads wait. With none, no call needs to ask for its context. */
export const waitingThreads = { count: 0 };

let storage: AsyncLocalStorage<Context> | undefined;
let loading: Promise<void> | undefined;

/**
 * Loads `node:async_hooks`, which would slow the start of a program that uses no thread. It gives a
 * promise if that takes time, as it does before Node 20.16.
 */
export function prepareStorage(): Promise<void> | undefined {
  if (storage) return undefined;
  const open = (hooks: typeof import("node:async_hooks")) => {
    storage = new hooks.AsyncLocalStorage();
  };
  const hooks = globalThis.process.getBuiltinModule?.("node:async_hooks");
  return hooks ? void open(hooks) : loading ??= import("node:async_hooks").then(open);
}

/** One wait of a call's thread. */
export class WaitingThread {
  /** The number of the call. */
  readonly call: number;
  /** Its `CallThread`, if it has one. */
  readonly thread: object | undefined;
  readonly outer: WaitingThread | undefined = innermostWait();
  isOver = false;
  #queue: CallLock | undefined;

  constructor(call: number, thread: object | undefined) {
    this.call = call;
    this.thread = thread;
    waitingThreads.count++;
  }

  /** Keeps the suspending calls that run nested in this wait in order. */
  get queue(): CallLock {
    return this.#queue ??= new CallLock();
  }

  /** Runs the handler or `after` function that the thread waits for. */
  run<T>(action: () => T): T {
    return storage!.run({ own: this, innermost: this }, action);
  }

  /** The thread is about to resume. */
  end(): void {
    this.isOver = true;
    // Before Node 24, every promise is slower while a storage is in use.
    if (--waitingThreads.count === 0) storage!.disable();
  }
}

/** The number of the call on whose thread an ordinary call is to run, or 0. */
export function threadForOrdinaryCall(): number {
  const own = storage!.getStore()?.own;
  return own === undefined || own.isOver ? 0 : own.call;
}

/**
 * Starts a call on a fiber, so that its handlers' ordinary calls stay on the event loop's thread.
 */
export function onEventLoop<T>(start: () => T): T {
  return storage!.run({ own: undefined, innermost: innermostWait() }, start);
}

/** The innermost wait that the running code belongs to, optionally only of one `CallThread`. */
export function innermostWait(thread?: object): WaitingThread | undefined {
  let wait = waitingThreads.count === 0 ? undefined : storage!.getStore()?.innermost;
  while (wait && (wait.isOver || (thread && wait.thread !== thread))) wait = wait.outer;
  return wait;
}
