import { FermataError } from "../../../ffi/error.ts";
import { calls, check, connect, host, takeIntegers } from "../../../ffi/host.ts";
import { runningGenerators } from "../job/generator.ts";
import { hostStacks } from "./host_stacks.ts";
import { placeFreed, queueLength } from "./queue.ts";
import { checkInteger, checkOptions, checkStackSize } from "../../support/validate.ts";

const DEFAULT_STACK_SIZE = 256 * 1024;

/** The options of {@linkcode initThread}. */
export interface PoolOptions {
  /** The most jobs that may be started and unfinished at once. The default, 0, means no limit. */
  maxSize?: number;
  /** How many stacks to allocate now. Defaults to 0. */
  initSize?: number;
  /**
   * The stack size, in bytes, of a native job that asks for no other. Defaults to 256 KiB.
   *
   * Pages beyond the first 256 KiB are released when a job ends, at most once per 100 ms for each
   * stack. After a large, mostly unwritten frame, that can take up to 256 more jobs.
   */
  stackSize?: number;
}

/** This thread's counts. */
export interface Stats {
  /** Jobs that have started and not ended, except those that are running. */
  paused: number;
  /** Stacks that the pool keeps for later jobs. */
  idle: number;
  /** Open wait contexts. */
  waitContexts: number;
  /** `run()` calls that wait for a place in the pool. */
  queued: number;
  /** Stacks that are kept because their jobs ignored a cancellation. */
  abandoned: number;
}

/**
 * Sets up this thread's pool, which otherwise appears on first use with the defaults.
 * Refused while jobs are unfinished.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { cleanupThread, initThread, stats } from "@fermata/async";
 *
 * initThread({ maxSize: 100, initSize: 10 });
 * assert.equal(stats().idle, 10);
 * cleanupThread();
 * assert.equal(stats().idle, 0);
 * ```
 */
export function initThread(options: PoolOptions = {}): void {
  checkOptions(options);
  const { maxSize = 0, initSize = 0, stackSize = DEFAULT_STACK_SIZE } = options;
  checkInteger("maxSize", maxSize, 0);
  checkInteger("initSize", initSize, 0, Math.min(maxSize || Infinity, 2 ** 24));
  checkStackSize(stackSize);
  resetPool("initialise the pool", maxSize, initSize, stackSize);
  try {
    for (let i = 0; hostStacks && i < initSize; i++) hostStacks.supply(stackSize);
  } catch (error) {
    cleanupThread();
    throw error;
  }
}

/**
 * Frees this thread's idle stacks and forgets its limits. Refused while jobs are unfinished.
 * See {@linkcode initThread} for an example.
 */
export function cleanupThread(): void {
  resetPool("clean up the pool", 0, 0, DEFAULT_STACK_SIZE);
}

function resetPool(action: string, maxSize: number, initSize: number, stackSize: number): void {
  check(connect().pool_init(host, maxSize, initSize, stackSize), action);
  hostStacks?.freeReturned();
  placeFreed();
}

/**
 * This thread's counts, for monitoring and for finding leaks.
 * See {@linkcode initThread} for an example.
 */
export function stats(): Stats {
  connect();
  calls.pool_stats(host);
  const [active, idle, abandoned, waitContexts] = takeIntegers();
  const paused = active - runningGenerators();
  return { paused, idle, waitContexts, queued: queueLength(), abandoned };
}

/**
 * Whether jobs can run here. If not, the first use of one throws an error that says why.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { isCapable } from "@fermata/async";
 *
 * assert(isCapable());
 * ```
 */
export function isCapable(): boolean {
  try {
    connect();
    return true;
  } catch (error) {
    if (error instanceof FermataError) return false;
    throw error;
  }
}
