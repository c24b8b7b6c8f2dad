// A job's native side: starting a fiber, learning how it ended, and closing its slot.

import { FermataError } from "../../../ffi/error.ts";
import { calls, host, hot, lastValue, takeFailure, takeReply } from "../../../ffi/host.ts";
import { FiberCode } from "../../../ffi/symbols.ts";
import { theJob } from "../load_jobs.ts";
import { startPump } from "../loop/event_loop.ts";
import { onOrphan, owners } from "../loop/slots.ts";
import { hostStacks } from "../pool/host_stacks.ts";
import { placeFreed } from "../pool/queue.ts";
import type { Args } from "./args.ts";

/** How a body ended. */
export interface Outcome<T> {
  result?: T;
  output?: Uint8Array<ArrayBuffer>;
  error?: FermataError;
}

/** Maps a generator's slot to the slot of the native body that it is calling. */
export const callees = new Map<number, number>();

/**
 * Returns a `FiberCode`; after `Paused`, the fiber's slot is `lastValue()`. A stack size of 0 means
 * the pool's. Throws if an allocator in TypeScript fails.
 *
 * `context` is a function, because such an allocator may close the context.
 */
export function startFiber(
  body: number,
  args: Args | undefined,
  context: () => number,
  stackSize: number,
  flags: number,
): number {
  while (true) {
    hostStacks?.prepare(stackSize);
    const id = context();
    if (args !== undefined && !args.stage()) return FiberCode.Failed;
    const code = hot.job_start(host, body, id, args?.length ?? 0, stackSize, flags);
    if (code !== FiberCode.NeedsStack) return code;
    try {
      hostStacks!.supply(lastValue());
    } catch (error) {
      throw failureOf(body, error as FermataError);
    }
  }
}

/** Returns a `FiberCode`. Unless it is `Paused`, pass it to {@linkcode takeOutcome} at once. */
export function resumeFiber(slot: number): number {
  return hostStacks?.hasLost(slot) ? FiberCode.StackLost : hot.job_resume(host, slot);
}

/** Completes a fiber, straight after the call that returned `code`. One that paused has a slot. */
export function takeOutcome(code: number, body: number, slot = 0): Outcome<number> {
  owners.delete(slot);
  if (code === FiberCode.Ended) {
    startPump();
    code = calls.job_finish(host, lastValue());
  }
  const outcome = decode(code, body, slot);
  hostStacks?.freeReturned();
  placeFreed();
  return outcome;
}

function decode(code: number, body: number, slot: number): Outcome<number> {
  switch (code) {
    case FiberCode.Finished:
      return { result: lastValue() };
    case FiberCode.FinishedWithOutput:
      return { result: lastValue(), output: takeReply() };
    case FiberCode.StackLost: {
      cancelSlot(slot);
      const message = `${theJob(body)} failed: the buffer that held its stack was transferred`;
      return { error: new FermataError("STACK_DETACHED", message) };
    }
    case FiberCode.NoJobs: {
      const message = `${theJob(body)} failed: too many native jobs are paused`;
      return { error: new FermataError("OUT_OF_RESOURCES", message) };
    }
    default:
      return { error: takeFailure(`${theJob(body)} failed`) };
  }
}

/** Copies an error that names no job, adding this body's name to its message. */
export function failureOf(body: number | { name: string }, error: FermataError): FermataError {
  const options = "cause" in error ? { cause: error.cause } : undefined;
  const reason = error.message.replace(/^\w/, (letter) => letter.toLowerCase());
  return new FermataError(error.code, `${theJob(body)} failed: ${reason}`, options);
}

/** Closes a job's slot. A native body cleans up now, or when its offloaded work ends. */
export function cancelSlot(slot: number): void {
  cancelCallee(slot);
  owners.delete(slot);
  calls.slot_close(host, slot, +(hostStacks?.hasLost(slot) ?? false));
  hostStacks?.freeReturned();
  placeFreed();
  startPump();
}

/** Cancels the native body that a generator is calling, if it is. */
export function cancelCallee(generator: number): void {
  const callee = callees.get(generator);
  if (callees.delete(generator)) cancelSlot(callee!);
}

onOrphan(cancelSlot);
