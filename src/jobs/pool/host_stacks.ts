// The blocks of a stack allocator that is written in TypeScript.
//
// JavaScript can take a block's memory away by transferring its buffer, so a fiber runs on one
// only after a check that it is still there.

import { causedBy, FermataError } from "../../../ffi/error.ts";
import { calls, check, host } from "../../../ffi/host.ts";
import { MAX_INT32, wrongType } from "../../support/validate.ts";
import { reportOrphan } from "../../support/report.ts";

/**
 * A stack allocator in TypeScript. Fermata checks before each switch that a block has not been
 * transferred, but cannot prevent a transfer or a Worker's end during offloaded work. Jobs started
 * from C cannot call this allocator, and use only idle stacks.
 */
export interface StackAllocator {
  /**
   * Returns a block of about `size` bytes, and at least 16 KiB, or `null` if it has none.
   * Nothing else may touch the block until it is freed.
   */
  alloc(size: number): Uint8Array | null;
  /** Takes back a block that `alloc` returned. */
  free(block: Uint8Array): void;
}

/** Defined only while the thread has a TypeScript allocator. */
export let hostStacks: HostStacks | undefined;

export function useHostStacks(allocator: StackAllocator | undefined): void {
  hostStacks = allocator && new HostStacks(allocator);
}

let enterAllocator = <T>(call: () => T): T => call();

/**
 * Wraps each call of `alloc` and `free` in `around`. They run in the middle of a job's start or
 * end, and may call into another entry whose state must be preserved.
 */
export function aroundAllocators(around: typeof enterAllocator): void {
  enterAllocator = around;
}

const lengthOf = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  "byteLength",
)!.get!;

class HostStacks {
  readonly allocator: StackAllocator;
  readonly #blocks = new Map<number, Uint8Array>();
  /** How many calls to `alloc` are under way. */
  allocating = 0;
  #lastNumber = 0;

  constructor(allocator: StackAllocator) {
    this.allocator = allocator;
  }

  /** Adds an idle stack to the pool, for jobs that ask for `size` bytes. */
  supply(size: number): void {
    const block = this.#allocate(size);
    const length = Math.min(lengthOf.call(block), MAX_INT32);
    const number = this.#lastNumber = this.#lastNumber % MAX_INT32 + 1;
    this.#blocks.set(number, block);
    try {
      check(calls.stack_give(host, block, length, size, number), "use the block");
    } catch (error) {
      // A block that was refused because it is in use is not passed to `free`.
      this.freeReturned();
      this.#blocks.delete(number);
      throw error;
    }
    this.freeReturned();
  }

  /** Makes sure that the next job with this stack size does not get a transferred block. */
  prepare(stackSize: number): void {
    let number;
    while ((number = calls.stack_next(host, stackSize)) > 0 && !this.#isIntact(number)) {
      calls.stack_drop_idle(host);
      this.freeReturned();
    }
  }

  /** Whether the stack of the job in this slot has been transferred. */
  hasLost(slot: number): boolean {
    const number = calls.stack_of(host, slot);
    return number > 0 && !this.#isIntact(number);
  }

  #isIntact(number: number): boolean {
    return lengthOf.call(this.#blocks.get(number)) > 0;
  }

  /** Calls `free` for each block that the pool has finished with. */
  freeReturned(): void {
    for (let number; (number = calls.stack_take_freed(host)) > 0;) {
      const block = this.#blocks.get(number)!;
      this.#blocks.delete(number);
      try {
        enterAllocator(() => this.allocator.free(block));
      } catch (cause) {
        reportOrphan(causedBy("CLEANUP_FAILED", "The stack allocator's free threw", cause));
      }
    }
  }

  #allocate(size: number): Uint8Array {
    const failure = `Cannot allocate a stack of ${size} bytes`;
    this.allocating++;
    try {
      const block = enterAllocator(() => this.allocator.alloc(size));
      if (block !== null) return checkBlock(block);
    } catch (cause) {
      throw causedBy("STACK_ALLOCATION_FAILED", failure, cause);
    } finally {
      this.allocating--;
    }
    throw new FermataError("STACK_ALLOCATION_FAILED", `${failure}: the allocator returned null`);
  }
}

function checkBlock(block: Uint8Array): Uint8Array {
  if (!(block instanceof Uint8Array)) throw wrongType("A stack", "a Uint8Array", block);
  if ("resizable" in block.buffer && block.buffer.resizable) {
    throw new TypeError("A stack's buffer must not be resizable");
  }
  return block;
}
