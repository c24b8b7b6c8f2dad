import { calls, host } from "../../ffi/host.ts";
import { EventKind, FiberCode } from "../../ffi/symbols.ts";
import { handleEvents, hold, schedule } from "./event_loop.ts";
import { type Outcome, takeOutcome } from "./fiber.ts";
import { hostStacks } from "./host_stacks.ts";
import { placeFreed } from "./pool_queue.ts";
import { findSession } from "./session.ts";
import type { WaitStore } from "./wait_store.ts";

/** Cancelled fibers that keep their stacks until the engine has finished with them. */
const draining = new Map<number, PausedFiber>();

/** A native body that has paused at least once and has not ended. */
export class PausedFiber {
  readonly handle: number;
  /** The number of the TypeScript allocator's block that it is on, or 0. */
  readonly block: number;
  #store: WaitStore | undefined;

  constructor(handle: number, store: WaitStore | undefined) {
    this.handle = handle;
    this.block = hostStacks?.lastPrepared ?? 0;
    if (store) this.attach(store);
  }

  /** Keeps the context's cleanup routines from running until the fiber has ended. */
  attach(store: WaitStore): void {
    this.#store = store;
    store.fibers++;
    findSession(store.id)?.updateHold();
  }

  /** Returns a `FiberCode`. Unless it is `Paused`, pass it to {@linkcode end} at once. */
  resume(): number {
    return (this.#hasStack() ? calls.job_resume : calls.job_abandon)(host, this.handle);
  }

  /** Lets the body wind down, now or as soon as its offloaded work has ended. */
  cancel(): void {
    const code = (this.#hasStack() ? calls.job_cancel : calls.job_abandon)(host, this.handle);
    if (code === FiberCode.Paused) {
      this.#setDraining(1);
    } else {
      this.end(code);
      placeFreed();
    }
  }

  end(code: number): Outcome<number> {
    const outcome = takeOutcome(code);
    hostStacks?.freeReturned();
    if (this.#store) {
      this.#store.releaseFiber();
      findSession(this.#store.id)?.updateHold();
    }
    return outcome;
  }

  workEnded(): void {
    this.#setDraining(-1);
    this.cancel();
  }

  #setDraining(change: 1 | -1): void {
    if (change > 0) draining.set(this.handle, this);
    else draining.delete(this.handle);
    if (this.#store) this.#store.draining += change;
    hold(change);
  }

  #hasStack(): boolean {
    return this.block === 0 || hostStacks!.isIntact(this.block);
  }
}

handleEvents(EventKind.WorkEnded, (handle) => schedule(() => draining.get(handle)!.workEnded()));
