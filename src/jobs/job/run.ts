// `run()`. For a native body it makes a promise and a slot, and the driver does the rest.

import type { FermataError } from "../../../ffi/error.ts";
import { hot as importedHot, lastValue } from "../../../ffi/host.ts";
import { FiberCode, Report, StartFlag } from "../../../ffi/symbols.ts";
import { rejectWithCaller } from "../../support/caller_stack.ts";
import { isTracing } from "../../support/channels.ts";
import { onAbort } from "../../support/on_abort.ts";
import { checkOptions, checkSignal, checkStackSize } from "../../support/validate.ts";
import { handleOf, type NativeFunction } from "../load_jobs.ts";
import { onReport, startPump } from "../loop/event_loop.ts";
import { type Owner, owners, waitFor } from "../loop/slots.ts";
import { hostStacks } from "../pool/host_stacks.ts";
import { placeFreed, queueLength } from "../pool/queue.ts";
import { stageArgs } from "./args.ts";
import { cancelSlot, failureOf, type Outcome, resumeFiber, takeOutcome } from "./fiber.ts";
import type { GeneratorBody } from "./generator.ts";
import { Job } from "./job.ts";
import type { JobOptions, RunOptions } from "./options.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const hot = importedHot;
const NO_OPTIONS = {};

/**
 * Runs a body as a job, and resolves to its result, as `new Job(body, options).run(options)` does.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { run, until } from "@fermata/async";
 *
 * const forever = () => until(new Promise(() => {}));
 * await assert.rejects(run(forever, { signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
 * ```
 */
export function run<T = number>(
  body: NativeFunction | GeneratorBody<T>,
  options: JobOptions & RunOptions = NO_OPTIONS,
): Promise<T> {
  try {
    const running = isTracing() ? undefined : runNatively(handleOf(body), options);
    return running as Promise<T> ?? new Job(body, options).run(options);
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Returns `undefined` if a `Job` is needed: for a generator, a context, an allocator or a full
 * pool.
 */
function runNatively(body: number, options: JobOptions & RunOptions): Promise<number> | undefined {
  if (body === 0 || hostStacks !== undefined || queueLength() > 0) return undefined;
  checkOptions(options);
  const { args, stackSize, signal, wait } = options;
  checkSignal(signal);
  if (wait !== undefined || signal?.aborted) return undefined;
  const size = stackSize === undefined ? 0 : checkStackSize(stackSize);
  const length = args === undefined ? 0 : stageArgs(args);
  const code = hot.job_start(hot.host, body, 0, length, size, StartFlag.ToTheEnd);
  if (code === FiberCode.Paused) return new Run(body, lastValue(), signal).promise;
  if (code === FiberCode.NoJobs) return undefined;
  const { result, error } = takeOutcome(code, body);
  return error ? Promise.reject(error) : Promise.resolve(result!);
}

let lastResolve: (result: number) => void;
let lastReject: (error: unknown) => void;

/** One executor for all, since a closure for each run would cost as much as the promise. */
function keepResolvers(resolve: typeof lastResolve, reject: typeof lastReject): void {
  lastResolve = resolve;
  lastReject = reject;
}

/** A native job that the driver runs to completion. */
class Run implements Owner {
  readonly promise: Promise<number>;
  readonly #body: number;
  readonly #slot: number;
  readonly #resolve: (result: number) => void;
  readonly #reject: (error: unknown) => void;
  readonly #stopListening: (() => void) | undefined;

  constructor(body: number, slot: number, signal: AbortSignal | undefined) {
    startPump();
    this.#body = body;
    this.#slot = slot;
    this.promise = new Promise(keepResolvers);
    this.#resolve = lastResolve;
    this.#reject = lastReject;
    owners.hold(slot, this);
    this.#stopListening = signal && this.#listen(signal);
  }

  /** The usual ending: the driver has closed the slot, and the body left only a result. */
  finish(result: number): void {
    owners.delete(this.#slot);
    this.#stopListening?.();
    this.#resolve(result);
    placeFreed();
  }

  /** Called instead of `finish` if there is output, an error or a context to close. */
  ready(error?: FermataError): void {
    if (error) return this.fail(failureOf(this.#body, error));
    const code = resumeFiber(this.#slot);
    if (code === FiberCode.Paused) return waitFor(this.#slot, true);
    this.#stopListening?.();
    this.#settle(takeOutcome(code, this.#body, this.#slot));
  }

  fail(error: FermataError): void {
    this.#settle({ error });
    this.#cancel();
  }

  #cancel(): void {
    this.#stopListening?.();
    cancelSlot(this.#slot);
  }

  #listen(signal: AbortSignal): () => void {
    return onAbort(signal, () => {
      this.#reject(signal.reason);
      this.#cancel();
    });
  }

  #settle({ result, error }: Outcome<number>): void {
    if (error) rejectWithCaller(this.#resolve, this.#reject, error);
    else this.#resolve(result!);
  }
}

onReport(Report.Finished, (slot, result) => (owners.get(slot) as Run | undefined)?.finish(result));
