import { calls, check, host } from "../../../ffi/host.ts";
import { showState } from "../../support/inspect.ts";
import { onAbort } from "../../support/on_abort.ts";
import { waitOnce } from "../loop/slots.ts";
import { EngineStatus } from "../status.ts";
import {
  checkInteger,
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  wrongType,
} from "../../support/validate.ts";
import { closedError, Context } from "./context.ts";
import type { FdKey, FdOptions, WaitFd } from "./fds.ts";

/** What is behind a `WaitContext`. Throws for anything else. */
export let contextOf: (wait: unknown) => Context;
/** Set for the one construction that wraps an existing context. */
let adopted: Context | undefined;

/** Wraps a job's own context in a `WaitContext`. */
export function publicFace(context: Context): WaitContext {
  adopted = context;
  return new WaitContext();
}

/**
 * Records how a paused job will be woken: by a wait fd, by the callback, or by polling. Native code
 * sees the same fds, callback and status.
 *
 * @example Driving a job by hand
 * ```ts
 * import assert from "node:assert/strict";
 * import { Job, JobStatus, until, WaitContext } from "@fermata/async";
 *
 * using wait = new WaitContext();
 * using job = new Job(() => until(Promise.resolve("done")), { wait });
 * while (job.resume() === JobStatus.Paused) await wait.ready();
 * assert.equal(job.result, "done");
 * ```
 */
export class WaitContext implements Disposable {
  readonly #context: Context;

  static {
    showState(WaitContext, (wait) =>
      wait.closed ? { closed: true } : {
        closed: false,
        status: EngineStatus[wait.status],
        fds: wait.allFds(),
        callback: wait.callback,
      });
    contextOf = (wait) => {
      if (typeof wait === "object" && wait !== null && #context in wait) return wait.#context;
      throw wrongType("wait", "a WaitContext", wait);
    };
  }

  /** Opens a context with no fds and no callback. */
  constructor() {
    this.#context = adopted ?? new Context();
    adopted = undefined;
  }

  /**
   * Resolves when the context's jobs should be resumed: a wait fd is readable, the callback was
   * fired, or the status is `Again`. If they offer no wake-up, it resolves after a growing delay.
   * Rejects if the status is `Error`, a wait fd is closed, or the context is.
   */
  ready(options: { signal?: AbortSignal } = {}): Promise<void> {
    const context = this.#context;
    return new Promise((resolve, reject) => {
      checkOptions(options);
      const { signal } = options;
      checkSignal(signal);
      signal?.throwIfAborted();
      const id = context.idFor("wait");
      context.throwUnreported();
      const giveUp = waitOnce(check(calls.waiter_open(host, id), "wait"), (error) => {
        stopListening?.();
        if (error) reject(context.isClosed ? closedError("wait") : error);
        else resolve();
      });
      const stopListening = signal && onAbort(signal, () => {
        stopListening!();
        giveUp();
        reject(signal.reason);
      });
    });
  }

  /**
   * Fires the callback, and resolves {@linkcode ready}. An engine written in TypeScript sets the
   * status to `Ok` before it pauses, and calls this when the request is done. Does nothing once the
   * context is closed.
   *
   * @example
   * ```ts
   * import { currentJob, EngineStatus, pause, run } from "@fermata/async";
   *
   * await run(function* () {
   *   const { wait } = currentJob()!;
   *   let isDone = false;
   *   setTimeout(() => (isDone = true, wait.notify()), 5);
   *   wait.status = EngineStatus.Ok;
   *   while (!isDone) yield* pause();
   * });
   * ```
   */
  notify(): void {
    this.#context.notify();
  }

  /**
   * Adds an fd that is readable when the job should be resumed. A key may be set twice. On Windows
   * the fd is the value of a `SOCKET` or a `HANDLE`.
   *
   * With an fd that is always readable, such as a regular file or a hung-up pipe, the job is
   * polled. A closed fd rejects the wait within a second.
   */
  setFd(key: FdKey, fd: number, options: FdOptions = {}): void {
    this.#context.fdsFor("set the fd").set(key, fd, options);
  }

  /** The newest fd with this key. */
  getFd(key: FdKey): WaitFd | undefined {
    return this.#context.fdsFor("get the fd").get(key);
  }

  /** Removes the newest fd with this key, without cleaning it up. False if there is none. */
  clearFd(key: FdKey): boolean {
    return this.#context.fdsFor("clear the fd").clear(key);
  }

  /** Every fd, newest first. */
  allFds(): number[] {
    return this.#context.fdsFor("list the fds").all();
  }

  /** The fds added and removed since a job on this context was last resumed. */
  changedFds(): { added: number[]; removed: number[] } {
    return this.#context.fdsFor("list the changed fds").changed();
  }

  /**
   * Called when an engine has finished a request. It runs on this thread's event loop, whichever
   * fiber or thread fires it. Calling your own callback wakes no job; use {@linkcode notify}.
   *
   * If it throws, the context's jobs fail with the error. With no job, the next `ready` or `close`
   * throws it. While a native job is paused on a context with a callback, the process stays alive.
   */
  get callback(): (() => unknown) | undefined {
    return this.#context.callback;
  }

  set callback(callback: (() => unknown) | undefined) {
    checkOptionalFunction("callback", callback);
    this.#context.callback = callback;
  }

  /** The status of the engine's last request. */
  get status(): EngineStatus {
    return calls.context_status(host, this.#context.idFor("get the status"));
  }

  set status(status: EngineStatus) {
    checkInteger("status", status, EngineStatus.Unsupported, EngineStatus.Again);
    calls.context_set_status(host, this.#context.idFor("set the status"), status);
  }

  /** Whether {@linkcode close} has been called. */
  get closed(): boolean {
    return this.#context.isClosed;
  }

  /**
   * Cancels the jobs that are paused on the context, then runs its cleanup routines, newest first.
   * They wait for any running offloaded work. If one throws, the rest still run and this throws.
   * Closing twice does nothing.
   */
  close(): void {
    const failure = this.#context.close();
    if (failure) throw failure;
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }
}
