import { calls, host } from "../../ffi/host.ts";
import { onAbort } from "../support/on_abort.ts";
import { Session } from "./session.ts";
import { EngineStatus } from "./status.ts";
import {
  checkInteger,
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  wrongType,
} from "../support/validate.ts";
import type { FdKey, FdOptions, WaitFd } from "./wait_fds.ts";

/** The session behind a context. Throws for anything else. */
export let sessionOf: (wait: unknown) => Session;
/** Set for the one construction that wraps an existing session. */
let adopted: Session | undefined;

/** A public face for a job's own session. */
export function contextFor(session: Session): WaitContext {
  adopted = session;
  return new WaitContext();
}

/**
 * Where a paused job says how it will be woken: by a wait fd, by the callback, or by neither.
 * Native code sees the same fds, callback and status.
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
  readonly #session: Session;

  static {
    sessionOf = (wait) => {
      if (typeof wait === "object" && wait !== null && #session in wait) return wait.#session;
      throw wrongType("wait", "a WaitContext", wait);
    };
  }

  /** Opens a context with no fds and no callback. */
  constructor() {
    this.#session = adopted ?? new Session();
    if (!adopted) this.#session.loosen();
    adopted = undefined;
  }

  /**
   * Resolves when the context's jobs should be resumed: a wait fd is readable, the callback was
   * fired, or the status is `Again`. If they offer no wake-up, it resolves after a growing delay.
   * Rejects if the status is `Error`, a wait fd is closed, or the context is.
   */
  ready(options: { signal?: AbortSignal } = {}): Promise<void> {
    const session = this.#session;
    return new Promise((resolve, reject) => {
      checkOptions(options);
      const { signal } = options;
      if (signal === undefined) return session.wait({ resolve, reject });
      checkSignal(signal);
      signal.throwIfAborted();
      const stopListening = onAbort(signal, () => {
        session.readiness.remove(waiter);
        waiter.reject(signal.reason);
      });
      const waiter = {
        resolve: () => (stopListening(), resolve()),
        reject: (error: unknown) => (stopListening(), reject(error)),
      };
      session.wait(waiter);
    });
  }

  /**
   * What an engine written in TypeScript calls when a request is done: fires the callback, and
   * resolves {@linkcode ready}. Does nothing once the context is closed.
   */
  notify(): void {
    this.#session.notify();
  }

  /** Adds an fd that is readable when the job should be resumed. A key may be set twice. */
  setFd(key: FdKey, fd: number, options: FdOptions = {}): void {
    this.#fds("set the fd").set(key, fd, options);
    if (options.cleanup) this.#session.store.expectEvents();
  }

  /** The newest fd with this key. */
  getFd(key: FdKey): WaitFd | undefined {
    return this.#fds("get the fd").get(key);
  }

  /** Removes the newest fd with this key, without cleaning it up. False if there is none. */
  clearFd(key: FdKey): boolean {
    return this.#fds("clear the fd").clear(key);
  }

  /** Every fd, newest first. */
  allFds(): number[] {
    return this.#fds("list the fds").all();
  }

  /** The fds added and removed since a job on this context was last resumed. */
  changedFds(): { added: number[]; removed: number[] } {
    return this.#fds("list the changed fds").changed();
  }

  /**
   * Called when an engine has finished a request. From whichever fiber or thread it is fired, it
   * runs on this thread's event loop. If it throws, the context's jobs fail with the error.
   */
  get callback(): (() => unknown) | undefined {
    return this.#session.callback;
  }

  set callback(callback: (() => unknown) | undefined) {
    checkOptionalFunction("callback", callback);
    this.#session.callback = callback;
  }

  /** What the engine says of its last request. */
  get status(): EngineStatus {
    return calls.context_status(host, this.#session.idFor("get the status"));
  }

  set status(status: EngineStatus) {
    checkInteger("status", status, EngineStatus.Unsupported, EngineStatus.Again);
    calls.context_set_status(host, this.#session.idFor("set the status"), status);
  }

  /** Whether {@linkcode close} has been called. */
  get closed(): boolean {
    return this.#session.store.isClosed;
  }

  /**
   * Cancels the jobs that are paused on the context, then runs its cleanup routines, newest first.
   * If one throws, the rest still run and this throws. Closing twice does nothing.
   */
  close(): void {
    const failure = this.#session.close();
    if (failure) throw failure;
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }

  #fds(action: string) {
    this.#session.idFor(action);
    return this.#session.store.fds;
  }
}
