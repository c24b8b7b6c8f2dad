// Turns a C function into one that runs as a job.

import { native } from "../../ffi/dlopen/native.ts";
import { isPauseBlocked, Job } from "../jobs/inner.ts";
import { checkOptions, checkSignal, checkStackSize, wrongType } from "../support/validate.ts";
import { transferables } from "./buffers.ts";
import { type Plan, runCall } from "./call.ts";
import type { Callee } from "./callee.ts";
import { postCooperation } from "./cooperative.ts";
import { cooperativeCall, foreignCall } from "./host.ts";
import { type CallLock, checkLock } from "./lock.ts";
import type { SuspendingFunction, SuspendingOptions } from "./types.ts";

/** What a thread usually has, and so what libraries expect. Only touched pages take memory. */
export const DEFAULT_STACK_SIZE = 8 * 1024 * 1024;

type Suspending = SuspendingFunction<unknown[], unknown>;

interface Settings extends Plan {
  readonly stackSize: number;
  readonly isCooperative: boolean;
}

export function suspending(
  callee: Callee,
  stackSize: number,
  lock: CallLock | undefined,
  isCooperative: boolean,
): Suspending {
  native.function_prepare(callee.low, callee.high);
  const plan = { callee, signal: undefined, lock, errno: false, discard: undefined };
  return configure({ ...plan, stackSize, isCooperative });
}

function configure(settings: Settings): Suspending {
  const { callee, signal, stackSize, isCooperative } = settings;
  const jobOptions = { stackSize };
  const call = (...args: unknown[]) => {
    try {
      if (callee.lifetime.isClosed) throw callee.closedError();
      callee.checkCount(args);
      const buffers = transferables(callee.signature.parameters, args);
      callee.post(args);
      signal?.throwIfAborted();
      const mayPause = isCooperative && !isPauseBlocked();
      const cooperation = mayPause ? postCooperation(callee, signal, stackSize) : 0;
      const body = mayPause ? cooperativeCall : foreignCall;
      return runCall(new Job(body, jobOptions), settings, args, buffers, cooperation);
    } catch (error) {
      return Promise.reject(error);
    }
  };
  call.with = (options: SuspendingOptions) => configure(merge(settings, options));
  return callee.standBehind(call) as Suspending;
}

function merge(settings: Settings, options: SuspendingOptions & { errno?: boolean }): Settings {
  checkOptions(options);
  const { signal = settings.signal, lock = settings.lock, errno = settings.errno } = options;
  checkSignal(signal);
  if (typeof errno !== "boolean") throw wrongType("errno", "a boolean", errno);
  const { discard = settings.discard } = options;
  if (discard !== undefined && typeof discard !== "function") {
    throw wrongType("discard", "a function", discard);
  }
  const stackSize = checkStackSize(options.stackSize ?? settings.stackSize);
  return { ...settings, signal, lock: checkLock(lock), errno, discard, stackSize };
}
