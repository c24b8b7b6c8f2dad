import type { FermataError } from "../../ffi/error.ts";
import { calls, host } from "../../ffi/host.ts";
import type { PausedFiber } from "./paused_fiber.ts";
import { placeFreed } from "./pool_queue.ts";
import { findSession } from "./session.ts";
import type { Member, WaitStore } from "./wait_store.ts";

const collected = new FinalizationRegistry<Claim>((claim) => claim.release());

/** Ends a job with an error; `Job` supplies it. */
export type FailJob = (job: object, error: FermataError) => void;

/**
 * What a started job holds outside JavaScript's heap. It refers to its job only weakly, so it can
 * give everything back when the job is dropped and collected.
 */
export class Claim implements Member {
  static failJob: FailJob;

  fiber: PausedFiber | undefined;
  /** A generator's place in the pool; a native job's goes with its fiber. */
  hasPlace = false;
  #store: WaitStore | undefined;
  #job: WeakRef<object> | undefined;
  #isWatched = false;
  #isAwaiting = false;

  /** Releases the claim if `job` is collected first. */
  watch(job: object): void {
    if (!this.#isWatched) collected.register(job, this, this);
    this.#isWatched = true;
  }

  /** Lets a context end the job when it closes. */
  join(store: WaitStore, job: object): void {
    this.#store = store;
    this.#job = new WeakRef(job);
    store.members.add(this);
  }

  /** Tells the context whether the job is paused for a promise, and so needs no polling. */
  setAwaiting(isAwaiting: boolean): void {
    if (this.#store) this.#store.awaited += +isAwaiting - +this.#isAwaiting;
    this.#isAwaiting = isAwaiting;
  }

  fail(error: FermataError): void {
    const job = this.#job?.deref();
    if (job) Claim.failJob(job, error);
    else this.release();
  }

  cancelFiber(): void {
    const fiber = this.fiber;
    this.fiber = undefined;
    fiber?.cancel();
  }

  release(): void {
    if (this.#isWatched) collected.unregister(this);
    this.#isWatched = false;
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
