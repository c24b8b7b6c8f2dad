import type { FermataError } from "../../ffi/error.ts";
import { calls, host } from "../../ffi/host.ts";
import type { PausedFiber } from "./paused_fiber.ts";
import { placeFreed } from "./pool_queue.ts";
import { findSession } from "./session.ts";
import { type Reclaimable, Tether } from "./tether.ts";
import type { Member, WaitStore } from "./wait_store.ts";

/**
 * What a started job holds outside JavaScript's heap. Once loosened it refers to its job only
 * weakly, so it can give everything back when the job is dropped and collected.
 */
export class Claim implements Member, Reclaimable {
  /** Ends a job with an error; `Job` supplies it. */
  static failJob: (job: object, error: FermataError) => void;

  /** Takes a job off its fast path, which would not clear `isDue`. */
  static checkNextResume: (job: object) => void;

  isDue = false;
  fiber: PausedFiber | undefined;
  /** A generator's place in the pool; a native job's goes with its fiber. */
  hasPlace = false;
  readonly #job: Tether<object>;
  #store: WaitStore | undefined;
  #isAwaiting = false;

  constructor(job: object) {
    this.#job = new Tether(job);
  }

  loosen(): void {
    this.#job.loosen(this);
  }

  /** Lets a context wake the job, and end it when it closes. */
  join(store: WaitStore): void {
    this.#store = store;
    store.add(this);
  }

  /** Tells the context whether the job is paused for a promise, and so needs no polling. */
  setAwaiting(isAwaiting: boolean): void {
    if (this.#store) this.#store.awaited += +isAwaiting - +this.#isAwaiting;
    this.#isAwaiting = isAwaiting;
  }

  markDue(): void {
    this.isDue = true;
    const job = this.#job.target;
    if (job) Claim.checkNextResume(job);
  }

  fail(error: FermataError): void {
    const job = this.#job.target;
    if (job) Claim.failJob(job, error);
    else this.reclaim();
  }

  cancelFiber(): void {
    const fiber = this.fiber;
    this.fiber = undefined;
    fiber?.cancel();
  }

  reclaim(): void {
    this.#job.cut();
    this.setAwaiting(false);
    if (this.#store?.members.delete(this)) findSession(this.#store.id)?.readiness.lookSoon();
    this.#store = undefined;
    this.cancelFiber();
    if (this.hasPlace) {
      this.hasPlace = false;
      calls.pool_release(host);
      placeFreed();
    }
  }
}
