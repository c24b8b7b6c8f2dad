import { showState } from "../../support/inspect.ts";
import { LinkedQueue } from "../../support/linked_queue.ts";
import { onAbort } from "../../support/on_abort.ts";
import { checkOptions, checkSignal, wrongType } from "../../support/validate.ts";
import type { Holding, Party } from "./deadlocks.ts";
import { WatchedCall } from "./watched_call.ts";

/** Takes the lock if it is free. */
export let tryLock: (lock: CallLock, call?: Party) => Disposable | undefined;
/** Waits for a lock that is held. */
export let waitForLock: (lock: CallLock, call: Party, signal?: AbortSignal) => Promise<Disposable>;

/**
 * Lets one call at a time use a C handle, in the order in which they were made.
 *
 * Suspending calls share a thread, so a library's own mutex does not keep them apart. The lock is
 * not reentrant: a handler must not wait for the lock that its own call holds.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CallLock, dlopen } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", { rand: { parameters: [], result: "i32", suspending: true } });
 * const lock = new CallLock();
 * const rand = libc.symbols.rand.with({ lock });
 * await Promise.all([rand(), rand()]);
 * assert.equal(lock.locked, false);
 * ```
 */
export class CallLock {
  #isLocked = false;
  readonly #holding: Holding = { holder: undefined };
  /** Each function leaves the queue, and takes the lock unless its signal has aborted. */
  readonly #waiters = new LinkedQueue<() => void>();

  static {
    showState(CallLock, (lock) => ({ locked: lock.locked, waiting: lock.#waiters.length }));
    tryLock = (lock, call) => lock.#isLocked ? undefined : lock.#take(call);
    waitForLock = (lock, call, signal) => lock.#wait(call, call, signal);
  }

  /** Whether a call or an {@linkcode acquire} holds the lock. */
  get locked(): boolean {
    return this.#isLocked;
  }

  /**
   * Waits for the lock and holds it until the result is disposed, as for several calls in a row.
   * Those calls must not ask for the lock themselves.
   */
  async acquire(options: { signal?: AbortSignal } = {}): Promise<Disposable> {
    checkOptions(options);
    const { signal } = options;
    checkSignal(signal);
    signal?.throwIfAborted();
    return tryLock(this) ?? await this.#wait({ name: "acquire()" }, undefined, signal);
  }

  #wait(waiter: Party, call: Party | undefined, signal?: AbortSignal): Promise<Disposable> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      WatchedCall.noteWaiter(waiter, this.#holding);
      const leave = () => {
        waiter.wanted = undefined;
        this.#waiters.leave(place);
        stopListening?.();
        // Another abort listener may release the lock before this one runs.
        if (signal?.aborted) reject(signal.reason);
        else resolve(this.#take(call));
      };
      const place = this.#waiters.join(leave);
      const stopListening = signal && onAbort(signal, () => signal.aborted && leave());
    });
  }

  #take(call: Party | undefined): Disposable {
    this.#holding.holder = call;
    let isHeld = this.#isLocked = true;
    return {
      [Symbol.dispose]: () => {
        if (!isHeld) return;
        isHeld = this.#isLocked = false;
        this.#holding.holder = undefined;
        while (!this.#isLocked && this.#waiters.first) this.#waiters.first();
      },
    };
  }
}

/** Checks the option `lock`. */
export function checkLock(lock: unknown): CallLock | undefined {
  if (lock === undefined || lock === null) return undefined;
  if (lock instanceof CallLock) return lock;
  throw wrongType("lock", "a CallLock or null", lock);
}
