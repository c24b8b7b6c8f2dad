// A wait context as jobs and the driver use it. `WaitContext` is its public face.

import { causedBy, FermataError } from "../../ffi/error.ts";
import { calls, check, connect, host } from "../../ffi/host.ts";
import { CallbackKind, EventKind } from "../../ffi/symbols.ts";
import { CallbackRelay } from "./callback_relay.ts";
import { handleEvents, hold, schedule } from "./event_loop.ts";
import { Readiness, type Waiter } from "./readiness.ts";
import { type Reclaimable, Tether } from "./tether.ts";
import { reportOrphan } from "../support/report.ts";
import { WaitStore } from "./wait_store.ts";

const open = new Map<number, Tether<Session>>();
/** Sessions that something is waiting for, which must not be collected. */
const held = new Set<Session>();

export function findSession(id: number): Session | undefined {
  return open.get(id)?.target;
}

/** Not in the class, where the closure would capture the session. */
function reclaimerOf(store: WaitStore): Reclaimable {
  return {
    reclaim() {
      open.delete(store.id);
      reportOrphan(store.close(closedUnderJob));
    },
  };
}

export class Session {
  readonly store: WaitStore;
  readonly readiness: Readiness = new Readiness(this);
  #relay: CallbackRelay | undefined;
  /** What the callback threw when no job or waiter was there to receive it. */
  #unreported: FermataError | undefined;
  #isHeld = false;
  #isLoose = false;

  /** Opens a context, or takes over the one with this handle. */
  constructor(id?: number) {
    id ??= check(connect().context_open(host), "open a wait context");
    this.store = new WaitStore(id);
    open.set(id, new Tether(this));
  }

  /** Has the context closed if it is dropped and collected. */
  loosen(): void {
    this.#isLoose = true;
    open.get(this.store.id)?.loosen(reclaimerOf(this.store));
  }

  /** The context's handle. Throws if it is closed. */
  idFor(action: string): number {
    if (this.store.isClosed) throw closedError(action);
    return this.store.id;
  }

  get hasUserCallback(): boolean {
    return this.#relay !== undefined;
  }

  get callback(): (() => unknown) | undefined {
    const kind = calls.context_callback_kind(host, this.idFor("get the callback"));
    if (kind === CallbackKind.None) return undefined;
    return (kind === CallbackKind.Host && this.#relay?.callback) || (() => this.notify());
  }

  set callback(callback: (() => unknown) | undefined) {
    calls.context_set_callback(host, this.idFor("set the callback"), callback ? 1 : 0);
    this.#relay?.stop();
    this.#relay = callback && new CallbackRelay(callback, (error) => this.#callbackThrew(error));
    if (callback) this.store.expectEvents();
    this.updateHold();
  }

  /** Lets engines wake the driver by callback, which spares them an fd. */
  useDriverCallback(): void {
    calls.context_set_callback(host, this.store.id, 1);
  }

  notify(): void {
    if (this.store.isClosed) return;
    const { id } = this.store;
    const isNative = calls.context_callback_kind(host, id) === CallbackKind.Native;
    this.callbackFired(!isNative);
    if (isNative) calls.context_call_native(host, id);
  }

  callbackFired(isOurs = true): void {
    this.store.notify();
    if (isOurs) this.#relay?.fire();
    this.readiness.lookSoon();
  }

  woken(): void {
    this.#relay?.fire();
    this.readiness.lookSoon();
  }

  /** Settles `waiter` when the context's jobs should be resumed. */
  wait(waiter: Waiter): void {
    const failure = this.store.isClosed ? closedError("wait") : this.#takeUnreported();
    if (failure) waiter.reject(failure);
    else this.readiness.add(waiter);
  }

  /** Keeps the process alive while there is a waiter, or a callback that a paused fiber may fire. */
  updateHold(): void {
    const { fibers } = this.store;
    const mustHold = this.readiness.hasWaiters || (this.#relay !== undefined && fibers > 0);
    if (mustHold === this.#isHeld) return;
    this.#isHeld = mustHold;
    hold(mustHold ? 1 : -1);
    if (!this.#isLoose) return;
    if (mustHold) held.add(this);
    else held.delete(this);
  }

  /** Returns the first error of a cleanup routine, or one of the callback that nobody has seen. */
  close(): FermataError | undefined {
    if (this.store.isClosed) return undefined;
    open.get(this.store.id)?.cut();
    open.delete(this.store.id);
    this.#relay?.stop();
    this.#relay = undefined;
    const failure = this.store.close(closedUnderJob);
    if (this.readiness.hasWaiters) this.readiness.rejectAll(closedError("wait"));
    this.updateHold();
    return failure ?? this.#takeUnreported();
  }

  #callbackThrew(cause: unknown): void {
    const error = causedBy("CALLBACK_FAILED", "The wait context's callback threw", cause);
    if (this.store.isClosed) return reportOrphan(error);
    if (this.store.members.size === 0 && !this.readiness.hasWaiters) this.#unreported ??= error;
    this.readiness.rejectAll(error);
    this.store.failMembers(error);
  }

  #takeUnreported(): FermataError | undefined {
    const error = this.#unreported;
    this.#unreported = undefined;
    return error;
  }
}

export function closedError(action: string): FermataError {
  return new FermataError("CLOSED", `Cannot ${action}: the wait context is closed`);
}

export function closedUnderJob(): FermataError {
  return new FermataError("CANCELLED", "The job was cancelled: its wait context was closed");
}

handleEvents(EventKind.Changed, (id) => findSession(id)?.readiness.lookSoon());
handleEvents(EventKind.Woken, (id) => findSession(id)?.woken());
handleEvents(EventKind.Callback, (id) => findSession(id)?.callbackFired());
handleEvents(EventKind.Close, (id) => schedule(() => reportOrphan(findSession(id)?.close())));
