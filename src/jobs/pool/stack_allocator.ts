import { FermataError } from "../../../ffi/error.ts";
import { calls, check, connect, host, hot, takeIntegers } from "../../../ffi/host.ts";
import { AllocatorKind } from "../../../ffi/symbols.ts";
import { hostStacks, type StackAllocator, useHostStacks } from "./host_stacks.ts";
import { handleOf, type NativeFunction, nativeFunction } from "../load_jobs.ts";
import { wrongType } from "../../support/validate.ts";

/** A stack allocator in C, from {@linkcode loadJobs}. */
export interface NativeStackAllocator {
  /** `void *alloc(size_t *size)` */
  alloc: NativeFunction;
  /** `void free(void *block)` */
  free: NativeFunction;
}

let lastNative: NativeStackAllocator | undefined;

/**
 * Replaces the allocator of this thread's stacks, with C functions from `loadJobs` or with
 * TypeScript ones. Throws once the thread has allocated a stack.
 *
 * A block may differ from the requested size, and is trimmed to 16-byte alignment. Null, a block
 * under 16 KiB or a block still in use fails the job. Fermata adds no guard to these stacks, and
 * never releases their pages.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { setStackAllocator, stackAllocator } from "@fermata/async";
 *
 * const heap = { alloc: (size: number) => new Uint8Array(size), free() {} };
 * setStackAllocator(heap);
 * assert.equal(stackAllocator(), heap);
 * ```
 */
export function setStackAllocator(allocator: StackAllocator | NativeStackAllocator): void {
  const { alloc, free } = allocator ?? {};
  const isNative = handleOf(alloc) !== 0 && handleOf(free) !== 0;
  if (!isNative && (typeof alloc !== "function" || typeof free !== "function")) {
    throw wrongType("allocator", "{ alloc, free }: two functions, or two from loadJobs", allocator);
  }
  if (hostStacks?.allocating) {
    const message = "Cannot set the stack allocator: the current allocator's alloc() is running";
    throw new FermataError("ALLOCATOR_IN_USE", message);
  }
  check(connect().allocator_set(host, handleOf(alloc), handleOf(free)), "set the stack allocator");
  useHostStacks(isNative ? undefined : allocator as StackAllocator);
  // A C function may fire an `AsyncCallback`, which a fast call would not survive.
  if (isNative) Object.assign(hot, { job_start: calls.job_start });
  lastNative = isNative ? allocator as NativeStackAllocator : undefined;
}

/**
 * This thread's allocator, whether TypeScript or C set it, or `undefined` for the default.
 * See {@linkcode setStackAllocator} for an example.
 */
export function stackAllocator(): StackAllocator | NativeStackAllocator | undefined {
  connect();
  const kind = calls.allocator_get(host);
  if (kind !== AllocatorKind.Native) {
    return kind === AllocatorKind.Host ? hostStacks?.allocator : undefined;
  }
  const [alloc, free] = takeIntegers();
  if (handleOf(lastNative?.alloc) !== alloc || handleOf(lastNative?.free) !== free) {
    lastNative = { alloc: nativeFunction("alloc", alloc), free: nativeFunction("free", free) };
  }
  return lastNative;
}
