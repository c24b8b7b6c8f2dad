// The driver identifies each paused job and wait by a slot. This module tracks each slot's owner.

import type { FermataError } from "../../../ffi/error.ts";
import { calls, check, host, hot, takeFailure } from "../../../ffi/host.ts";
import { Report } from "../../../ffi/symbols.ts";
import { WeakTable } from "../../support/weak_table.ts";
import type { Subject } from "../diagnostics/subjects.ts";
import { onReport, schedule, startPump } from "./event_loop.ts";
import { SlotMap } from "./slot_map.ts";

/** The owner of a slot, which must close it. */
export interface Owner {
  /** What a dump shows for the job, if the driver cannot name it. */
  readonly subject?: Subject;
  /** The slot's wait is over, or has failed with this error. */
  ready(error?: FermataError): void;
  /** Ends the job or wait with an error from its context. */
  fail(error: FermataError): void;
}

let reclaim: (slot: number) => void;

export const owners: WeakTable<Owner> = new WeakTable(new SlotMap(), (slot) => reclaim(slot));

/** Sets how to close a slot that has no owner: its job was collected, or cancelled mid-offload. */
export function onOrphan(close: (slot: number) => void): void {
  reclaim = close;
}

/** Closes the slot of a job that nobody owns any more. */
export function closeOrphan(slot: number): void {
  reclaim(slot);
}

/**
 * Calls the owner's `ready` when the slot is ready. With `mayResume`, the driver resumes the native
 * body itself, and `ready` is called when the body ends.
 */
export function waitFor(slot: number, mayResume: boolean): void {
  hot.slot_wait(host, slot, +mayResume);
  startPump();
}

/**
 * Waits on a slot that has no job, then closes it and calls `settle`. The returned function cancels
 * the wait.
 */
export function waitOnce(slot: number, settle: (error?: FermataError) => void): () => void {
  const close = () => {
    if (owners.get(slot) !== owner) return;
    owners.delete(slot);
    calls.slot_close(host, slot, 0);
  };
  const end = (error?: FermataError) => (close(), settle(error));
  const owner = { ready: end, fail: end };
  owners.hold(slot, owner);
  waitFor(slot, false);
  return close;
}

/** A `setTimeout` that tests cannot fake. The returned function clears it. */
export function after(milliseconds: number, action: () => void): () => void {
  return waitOnce(check(calls.timer_open(host, milliseconds), "set a timer"), () => action());
}

function tellOwner(slot: number, hasFailed: boolean): void {
  const owner = owners.get(slot);
  schedule(() => {
    if (owner === undefined || owners.get(slot) !== owner) return;
    if (hasFailed) calls.slot_error(host, slot);
    owner.ready(hasFailed ? takeFailure("Cannot wait") : undefined);
  });
}

onReport(Report.Ready, (slot) => tellOwner(slot, false));
onReport(Report.Failed, (slot) => tellOwner(slot, true));
onReport(Report.Drained, (slot) => schedule(() => reclaim(slot)));
