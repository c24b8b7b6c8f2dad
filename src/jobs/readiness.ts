// Waiting until a wait context's jobs should be resumed.

import { calls, host, takeFailure } from "../../ffi/host.ts";
import { Outlook } from "../../ffi/symbols.ts";
import { collectEvents, schedule } from "./event_loop.ts";
import type { WaitStore } from "./wait_store.ts";

/** This many polls come at once; then the delay is a share of the time spent polling. */
const EAGER_POLLS = 64;
const POLL_DELAY_SHARE = 1 / 32;
const MAX_POLL_DELAY_MS = 16;
/** Retries come at once, with a short rest after this many, so a busy engine costs little CPU. */
const RETRIES_PER_REST = 64;

export interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
  /** Where it is among the waiters, so that it can leave without a search. */
  index?: number;
}

/** What {@linkcode Readiness} needs of its context. */
export interface Watched {
  readonly store: WaitStore;
  readonly hasUserCallback: boolean;
  updateHold(): void;
}

export class Readiness {
  readonly #context: Watched;
  #waiters: Waiter[] = [];
  #isLookDue = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Polls and retries since the last real wake-up. */
  #attempts = 0;
  #pollingSince = 0;

  constructor(context: Watched) {
    this.#context = context;
  }

  get hasWaiters(): boolean {
    return this.#waiters.length > 0;
  }

  add(waiter: Waiter): void {
    waiter.index = this.#waiters.length;
    // A first `push` would allocate room for many more.
    if (waiter.index === 0) this.#waiters = [waiter];
    else this.#waiters.push(waiter);
    this.#context.updateHold();
    this.lookSoon();
  }

  remove(waiter: Waiter): void {
    const { index = 0 } = waiter;
    if (this.#waiters[index] !== waiter) return;
    const last = this.#waiters.pop()!;
    if (last !== waiter) this.#waiters[last.index = index] = last;
    if (this.hasWaiters) this.lookSoon();
    else this.#stopWaiting();
  }

  /** Something may have changed. */
  lookSoon(): void {
    if (this.#isLookDue || !this.hasWaiters) return;
    this.#isLookDue = true;
    schedule(this.#look);
  }

  /** A new job starts with no back-off. */
  resetBackOff(): void {
    this.#attempts = 0;
  }

  rejectAll(error: unknown): void {
    for (const waiter of this.#stopWaiting()) waiter.reject(error);
  }

  readonly #look = (): void => {
    this.#isLookDue = false;
    if (!this.hasWaiters) return;
    switch (this.#context.store.outlook()) {
      case Outlook.Ready:
        this.#attempts = 0;
        return this.#release(this.#takeWaiters());
      case Outlook.Wait:
        return this.#stopTimer();
      case Outlook.Poll:
        return this.#attemptAfter(this.#pollDelay());
      case Outlook.Retry:
        return this.#attemptAfter(this.#attempts % RETRIES_PER_REST === 0 ? 1 : 0);
      default:
        return this.rejectAll(takeFailure("Cannot wait for the job"));
    }
  };

  #pollDelay(): number {
    if (this.#attempts < EAGER_POLLS) return 0;
    const elapsed = performance.now() - this.#pollingSince;
    return Math.min(Math.ceil(elapsed * POLL_DELAY_SHARE) || 1, MAX_POLL_DELAY_MS);
  }

  #attemptAfter(delay: number): void {
    if (this.#timer !== undefined) return;
    const isFirst = this.#attempts++ === 0;
    if (isFirst) this.#pollingSince = performance.now();
    if (isFirst || delay === 0) this.#release(this.#stopWaiting());
    else this.#timer = setTimeout(() => this.#release(this.#stopWaiting()), delay);
  }

  #release(waiters: Waiter[]): void {
    // The callback for this wake-up runs first, so that the job gets its error if it throws.
    if (this.#context.hasUserCallback) collectEvents();
    else if (waiters.length === 1) return waiters[0].resolve();
    for (const waiter of waiters) schedule(waiter.resolve);
  }

  #stopWaiting(): Waiter[] {
    if (!this.#context.store.isClosed) calls.context_stop_watching(host, this.#context.store.id);
    return this.#takeWaiters();
  }

  #takeWaiters(): Waiter[] {
    const waiters = this.#waiters;
    this.#waiters = [];
    this.#stopTimer();
    this.#context.updateHold();
    return waiters;
  }

  #stopTimer(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
