// Turns a C function into one that runs as a job.

import { native } from "../../ffi/dlopen/native.ts";
import { Job } from "../jobs/inner.ts";
import { checkOptions, checkSignal, checkStackSize, wrongType } from "../support/validate.ts";
import { transferables } from "./buffers.ts";
import { type Plan, runCall } from "./call.ts";
import type { Callee } from "./callee.ts";
import { foreignCall } from "./host.ts";
import { type CallLock, checkLock } from "./lock.ts";
import type { SuspendingFunction, SuspendingOptions } from "./types.ts";

/** What a thread usually has, and so what libraries expect. Only touched pages take memory. */
export const DEFAULT_STACK_SIZE = 8 * 1024 * 1024;

type Suspending = SuspendingFunction<unknown[], unknown>;

interface Settings extends Plan {
  readonly stackSize: number;
}

export function suspending(callee: Callee, stackSize: number, lock?: CallLock): Suspending {
  native.function_prepare(callee.low, callee.high);
  return configure({ callee, signal: undefined, lock, errno: false, stackSize });
}

function configure(settings: Settings): Suspending {
  const { callee } = settings;
  const jobOptions = { stackSize: settings.stackSize };
  const call = (...args: unknown[]) => {
    try {
      if (callee.lifetime.isClosed) throw callee.closedError();
      callee.checkCount(args);
      const buffers = transferables(callee.signature.parameters, args);
      callee.post(args);
      settings.signal?.throwIfAborted();
      return runCall(new Job(foreignCall, jobOptions), settings, args, buffers);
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
  const stackSize = checkStackSize(options.stackSize ?? settings.stackSize);
  return { ...settings, signal, lock: checkLock(lock), errno, stackSize };
}
