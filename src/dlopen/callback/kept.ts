// Reports a call that keeps a great number of closed callbacks from being freed.

import { listJobs, printReport } from "../../jobs/inner.ts";
import { type Epoch, kept, oldestEpoch } from "../epochs.ts";
import { nonblockingCalls } from "./event_queue.ts";

/** The count that triggers a report. It doubles each time. */
let limit = 10_000;

/** Call this after closing a callback. */
export function checkKept(): void {
  if (kept.count < limit) return;
  limit *= 2;
  printReport(
    `${kept.count} closed callbacks cannot be freed until ${keeperOf(oldestEpoch())} has ended, ` +
      "since it began before they were closed.\n  To cure it, reuse one AsyncCallback, or close " +
      "each with `close({ now: true })` once C has forgotten it.",
  );
}

function keeperOf(epoch: Epoch): string {
  const call = listJobs(false).find(({ subject }) =>
    (subject as { epoch?: Epoch })?.epoch === epoch
  );
  const [nonblocking] = nonblockingCalls.values();
  return call?.job.name ?? nonblocking?.name ??
    "the ordinary call or the handler that is under way";
}
