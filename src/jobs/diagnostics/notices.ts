// Handles notices from the native diagnostics on the event loop: publishes a stall, or prints the
// jobs.

import { calls, host } from "../../../ffi/host.ts";
import { Report } from "../../../ffi/symbols.ts";
import { publish } from "../../support/channels.ts";
import { reportOrphan } from "../../support/report.ts";
import { onReport, schedule } from "../loop/event_loop.ts";
import { after } from "../loop/slots.ts";
import { type DumpedJob, dumpJobs, takeRows } from "./dump.ts";
import { printReport } from "./settings.ts";

const RECHECK_MS = 20;

function serveNotices(): void {
  try {
    const isReportPending = calls.diagnostics_notices(host) === 1;
    for (const [kind, value, name] of takeRows()) {
      if (kind === "stall") publish("fermata.stall", { name, durationMs: +value });
      else printJobs(value);
    }
    // The timer keeps the process alive.
    if (isReportPending) after(RECHECK_MS, serveNotices);
  } catch (error) {
    reportOrphan(error);
  }
}

/** Jobs that are alike are printed once, with their count and their longest wait. */
function printJobs(thread: string): void {
  const jobs = dumpJobs({ backtraces: true });
  const groups = new Map<string, { longest: DumpedJob; count: number }>();
  for (const job of jobs) {
    const key = [job.name, job.state, job.waitingFor, ...job.backtrace].join("\n");
    const group = groups.get(key) ?? groups.set(key, { longest: job, count: 0 }).get(key)!;
    group.count++;
    if (job.waitedMs > group.longest.waitedMs) group.longest = job;
  }
  const lines = [...groups.values()].map(({ longest, count }) => textOf(longest, count));
  printReport([`the jobs of ${thread}: ${jobs.length}`, ...lines].join("\n  "));
}

function textOf(
  { name, state, waitingFor, waitedMs, backtrace }: DumpedJob,
  count: number,
): string {
  const time = waitedMs < 1000 ? `${waitedMs} ms` : `${(waitedMs / 1000).toFixed(1)} s`;
  const how = state === "thread"
    ? `on a thread for ${time}`
    : `${state} for ${time}, waiting for ${waitingFor}`;
  return [`${count > 1 ? `${count} x ` : ""}${name}: ${how}`, ...backtrace].join("\n    ");
}

onReport(Report.Notice, () => schedule(serveNotices));
