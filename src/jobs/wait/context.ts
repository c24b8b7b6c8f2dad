// What TypeScript adds to a native wait context: its callback, its cleanup routines, and the errors
// of both. `WaitContext` is the public wrapper.

import { causedBy, FermataError } from "../../../ffi/error.ts";
import { calls, check, connect, host, takeIntegers } from "../../../ffi/host.ts";
import { CallbackKind, Report } from "../../../ffi/symbols.ts";
import { reportOrphan } from "../../support/report.ts";
import { WeakTable } from "../../support/weak_table.ts";
import { onReport, schedule, startPump } from "../loop/event_loop.ts";
import { closeOrphan, type Owner, owners } from "../loop/slots.ts";
import { Callback } from "./callback.ts";
import { WaitFds } from "./fds.ts";

const open = new WeakTable<Context>(new Map(), (id) => reportOrphan(closeById(id)));
/** Kept apart, so that a context that is dropped and collected can still be cleaned up. */
const fdsById = new Map<number, WaitFds>();

export class Context {
  /** 0 once it is closed. */
  #id: number;
  #callback: Callback | undefined;
  /** What the callback threw when no job or waiter was there to receive it. */
  #unreported: FermataError | undefined;

  /** Opens a context, or takes over the one with this number. */
  constructor(id: number = check(connect().context_open(host), "open a wait context")) {
    this.#id = id;
    open.hold(id, this);
    open.loosen(id);
  }

  get isClosed(): boolean {
    return this.#id === 0;
  }

  /** The context's number. Throws if it is closed. */
  idFor(action: string): number {
    if (this.isClosed) throw closedError(action);
    return this.#id;
  }

  fdsFor(action: string): WaitFds {
    const id = this.idFor(action);
    if (!fdsById.has(id)) fdsById.set(id, new WaitFds(id));
    return fdsById.get(id)!;
  }

  get callback(): (() => unknown) | undefined {
    const kind = calls.context_callback_kind(host, this.idFor("get the callback"));
    if (kind === CallbackKind.None) return undefined;
    return (kind === CallbackKind.Host && this.#callback?.handler) || (() => this.notify());
  }

  set callback(handler: (() => unknown) | undefined) {
    calls.context_set_callback(host, this.idFor("set the callback"), handler ? 1 : 0);
    this.#callback?.stop();
    this.#callback = handler && new Callback(handler, (error) => this.#callbackThrew(error));
    open.loosen(this.#id);
    this.fibersChanged();
  }

  notify(): void {
    if (this.isClosed) return;
    calls.context_notify(host, this.#id);
    startPump();
  }

  fireCallback(): void {
    this.#callback?.fire();
  }

  /** While a paused fiber may fire the callback, the context must not be collected. */
  fibersChanged(): void {
    if (this.#callback === undefined) return;
    if (calls.context_is_held(host, this.#id) === 1) open.hold(this.#id, this);
    else open.loosen(this.#id);
  }

  /** Throws the callback's unreported error, if there is one. */
  throwUnreported(): void {
    const error = this.#unreported;
    this.#unreported = undefined;
    if (error) throw error;
  }

  /** Returns the first error of a cleanup routine, or else the callback's unreported error. */
  close(): FermataError | undefined {
    const id = this.#id;
    if (id === 0) return undefined;
    this.#id = 0;
    this.#callback?.stop();
    this.#callback = undefined;
    return closeById(id) ?? this.#unreported;
  }

  #callbackThrew(cause: unknown): void {
    const error = causedBy("CALLBACK_FAILED", "The wait context's callback threw", cause);
    if (this.isClosed) return reportOrphan(error);
    if (!failMembers(this.#id, () => error)) this.#unreported ??= error;
  }
}

/** Cancels the context's jobs, then runs its cleanup routines once offloaded work has ended. */
function closeById(id: number): FermataError | undefined {
  open.delete(id);
  if (failMembers(id, closedUnderJob)) membersOf(id).filter(isOrphan).forEach(closeOrphan);
  let failure: FermataError | undefined;
  let number;
  while ((number = calls.context_close(host, id)) > 0) {
    try {
      fdsById.get(id)!.cleanUp(number);
    } catch (cause) {
      failure ??= causedBy("CLEANUP_FAILED", "A wait fd's cleanup routine threw", cause);
    }
  }
  if (number === 0) fdsById.delete(id);
  return failure;
}

/** Fails the context's jobs and waits. Returns false if it has none. */
function failMembers(id: number, reason: () => FermataError): boolean {
  const members = membersOf(id).map((slot): [number, Owner?] => [slot, owners.get(slot)]);
  let error: FermataError | undefined;
  // Failing one member may end another.
  for (const [slot, owner] of members) {
    if (owners.get(slot) === owner) owner?.fail(error ??= reason());
  }
  return members.length > 0;
}

function membersOf(id: number): number[] {
  return calls.context_members(host, id) > 0 ? [...takeIntegers()] : [];
}

function isOrphan(slot: number): boolean {
  return owners.get(slot) === undefined;
}

export function closedError(action: string): FermataError {
  return new FermataError("CLOSED", `Cannot ${action}: the wait context is closed`);
}

export function closedUnderJob(): FermataError {
  return new FermataError("CANCELLED", "The job was cancelled: its wait context was closed");
}

onReport(Report.Callback, (id) => open.get(id)?.fireCallback());
onReport(Report.Close, (id) =>
  schedule(() => {
    const context = open.get(id);
    reportOrphan(context ? context.close() : closeById(id));
  }));
