// Turns a C function into one that runs as a job: on that job's fiber, or on a thread.

import { setPlace } from "../../../ffi/dlopen/mailbox.ts";
import { ESCAPED, native } from "../../../ffi/dlopen/native.ts";
import { isPauseBlocked, Job, JobStatus, queueLength } from "../../jobs/inner.ts";
import { isTracing, traceCall } from "../../support/channels.ts";
import type { SuspendingFunction, SuspendingOptions } from "../api.ts";
import { loansOf } from "../types/buffers.ts";
import { Call, mayNest, newCallNumber, outcomeOf, step } from "./call.ts";
import { merge, NO_OPTIONS, Plan, type Settings } from "./plan.ts";
import { onEventLoop, prepareStorage, waitingThreads } from "./waiting_threads.ts";

type Suspending = SuspendingFunction<unknown[], unknown>;

/** `declared` holds the options from `dlopen` and from the declaration. */
export function suspending(declared: Omit<Settings, keyof typeof NO_OPTIONS>): Suspending {
  const { callee, cooperation, thread, stackSize, lock } = declared;
  native.function_prepare(callee.low, callee.high);
  return configure(merge({ ...NO_OPTIONS, callee, cooperation, thread, stackSize, lock }, {}));
}

function configure(settings: Settings): Suspending {
  const plan = new Plan(settings);
  const call = (...args: unknown[]) =>
    isTracing() ? traceCall(settings.callee.name, () => begin(plan, args)) : begin(plan, args);
  call.with = (options: SuspendingOptions) => configure(merge(settings, options));
  return settings.callee.register(call) as Suspending;
}

function begin(plan: Plan, args: unknown[]): Promise<unknown> {
  try {
    if (waitingThreads.count === 0 || plan.isOnThread) return start(plan, args);
    return onEventLoop(() => start(plan, args));
  } catch (error) {
    return Promise.reject(error);
  }
}

function start(given: Plan, passed: unknown[]): Promise<unknown> {
  const plan = given.settings.cooperation && isPauseBlocked() ? uncooperative(given) : given;
  const { callee, signal, lock } = plan.settings;
  callee.checkCount(passed);
  const args = callee.stage(passed);
  if (callee.lifetime.isClosed) throw callee.closedError();
  signal?.throwIfAborted();
  const isReady = !plan.isOnThread || prepareStorage() === undefined;
  const loans = loansOf(callee.signature.parameters, args, true);
  callee.post(args);
  const number = plan.needsNumber ? newCallNumber() : 0;
  if (number !== 0) setPlace(number, plan.traits, plan.stackSize, plan.queue?.handle ?? 0);

  const job = new Job(plan.body, plan.jobOptions);
  const isFirst = lock === undefined && plan.queue === undefined && queueLength() === 0;
  const status = isFirst && isReady && mayNest() ? step(job) : JobStatus.NoJobs;
  if (status === JobStatus.Finished && job.result !== ESCAPED && !plan.holdsThread) {
    return Promise.resolve(outcomeOf(job, plan, args));
  }
  plan.queue?.enter(callee.name);
  return new Call(job, plan, args, loans, number).run(status);
}

/** With pausing blocked, a cooperative call is a plain one. */
function uncooperative({ settings }: Plan): Plan {
  return new Plan({ ...settings, cooperation: undefined });
}
