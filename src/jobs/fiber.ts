// Native bodies: starting one, and learning how it ended.

import { FermataError } from "../../ffi/error.ts";
import { calls, host, lastValue, takeFailure, takeReply } from "../../ffi/host.ts";
import { FiberCode } from "../../ffi/symbols.ts";
import type { Args } from "./args.ts";
import { startPump } from "./event_loop.ts";
import { hostStacks } from "./host_stacks.ts";
import { closedError } from "./session.ts";
import type { WaitStore } from "./wait_store.ts";

/** How a body ended. */
export interface Outcome<T> {
  result?: T;
  output?: Uint8Array<ArrayBuffer>;
  error?: FermataError;
}

/**
 * Returns a `FiberCode`; after `Paused`, the fiber's handle is `lastValue()`. A stack size of 0
 * means the pool's. Throws if the context is closed, or an allocator in TypeScript fails.
 */
export function startFiber(
  body: number,
  args: Args | undefined,
  context: WaitStore | undefined,
  stackSize: number,
  flags: number,
): number {
  while (true) {
    hostStacks?.prepare(stackSize);
    // An allocator in TypeScript may have closed it.
    if (context?.isClosed) throw closedError("start the job");
    if (args !== undefined && !args.stage()) return FiberCode.Failed;
    const code = calls.job_start(host, body, context?.id ?? 0, args?.length ?? 0, stackSize, flags);
    if (code !== FiberCode.NeedsStack) return code;
    hostStacks!.supply(lastValue());
  }
}

/** Reads the end of a fiber, straight after the call that returned `code`. */
export function takeOutcome(code: number): Outcome<number> {
  const outcome = decode(code);
  if (code < 0 || code >= FiberCode.HasEvents) startPump();
  return outcome;
}

function decode(code: number): Outcome<number> {
  switch (code < 0 ? code : code % FiberCode.HasEvents) {
    case FiberCode.Finished:
      return { result: lastValue() };
    case FiberCode.FinishedWithOutput:
      return { result: lastValue(), output: takeReply() };
    case FiberCode.Abandoned: {
      const message = "Cannot resume the job: the buffer that held its stack was transferred";
      return { error: new FermataError("STACK_DETACHED", message) };
    }
    case FiberCode.NoJobs:
      return { error: new FermataError("OUT_OF_RESOURCES", "Too many native jobs are paused") };
    default:
      return { error: takeFailure("The job failed") };
  }
}
