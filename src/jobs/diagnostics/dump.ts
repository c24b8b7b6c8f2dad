import { calls, check, host, takeReply } from "../../../ffi/host.ts";
import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import { checkBoolean, checkOptions } from "../../support/validate.ts";
import { callees } from "../job/fiber.ts";
import { runningSlots } from "../job/generator.ts";
import { owners } from "../loop/slots.ts";
import { now, queued, type Subject } from "./subjects.ts";

/** The options of {@linkcode dumpJobs}. */
export interface DumpOptions {
  /** Whether to unwind each job's stack, and see what each call's thread is blocked in. */
  backtraces?: boolean;
}

/** One job or suspending call, as {@linkcode dumpJobs} found it. */
export interface DumpedJob {
  /** Its C function or its body. */
  name: string;
  /** `"queued"` has not started, `"thread"` is running on one, and `"running"` is the caller. */
  state: "queued" | "paused" | "thread" | "running";
  /** Text for people, such as `read on fd 23 (TCP 10.0.0.5:5432)` or `handler`. */
  waitingFor: string;
  /** How long it has waited. In a busy process this can be 50 ms too much. */
  waitedMs: number;
  /** C's frames, innermost first. It is empty unless `backtraces` was asked for. */
  backtrace: string[];
}

/** A dumped job, with its subject and the job that holds the lock that it waits for. */
export interface Listed {
  job: DumpedJob;
  subject?: Subject;
  holder?: Listed;
}

/**
 * Lists this thread's jobs and suspending calls, with what each waits for.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dumpJobs, Job, until } from "@fermata/async";
 *
 * using job = new Job(function* login() {
 *   yield* until(new Promise(() => {}));
 * });
 * job.resume();
 * const [{ name, state, waitingFor }] = dumpJobs();
 * assert.deepEqual([name, state, waitingFor], ["login", "paused", "promise"]);
 * ```
 */
export function dumpJobs(options: DumpOptions = {}): DumpedJob[] {
  checkOptions(options);
  warnOfUnknownKeys(options, ["backtraces"], "the options of dumpJobs()");
  const { backtraces = false } = options;
  return listJobs(checkBoolean("backtraces", backtraces)).map(({ job }) => job);
}

/** Lists the started jobs, then the queued ones. */
export function listJobs(backtraces: boolean): Listed[] {
  const started = host === 0 ? new Map<number, Listed>() : listStarted(backtraces);
  for (const [generator, callee] of callees) {
    const [caller, called] = [started.get(generator), started.get(callee)];
    if (caller === undefined || called === undefined) continue;
    const { name, waitingFor, waitedMs, backtrace } = called.job;
    Object.assign(caller.job, { waitingFor: `${waitingFor}, in ${name}`, waitedMs, backtrace });
    started.delete(callee);
  }
  for (const slot of runningSlots()) {
    const running = started.get(slot)?.job;
    if (running) Object.assign(running, { state: "running", waitingFor: "nothing", waitedMs: 0 });
  }
  const all = [...started.values()];
  for (const { subject, since } of queued) {
    const [state, waitingFor] = subject.describe?.() ?? ["queued", "place in the pool"];
    const waitedMs = Math.max(0, now() - since);
    const job = { name: nameOf(subject), state, waitingFor, waitedMs, backtrace: [] };
    all.push({ job, subject });
  }
  return all;
}

/**
 * The started jobs, by slot. The driver replies with a line of tab-separated fields for each job:
 * slot, name (empty for a generator), wait, milliseconds waited, the slot that holds its lock, and
 * backtrace number. Each backtrace also has a line: `#` and its number, then its frames.
 */
function listStarted(backtraces: boolean): Map<number, Listed> {
  check(calls.diagnostics_dump(host, +backtraces), "dump the jobs");
  const rows = takeRows();
  const traces = new Map(rows.filter(isTrace).map(([key, ...frames]) => [key.slice(1), frames]));
  const jobRows = rows.filter((row) => !isTrace(row));
  const started = new Map(jobRows.map(([slot, name, wait, waited, , trace]): [number, Listed] => {
    const subject = owners.get(+slot)?.subject;
    const [state, waitingFor] = subject?.describe?.(wait) ?? ["paused", wait];
    const backtrace = [...traces.get(trace) ?? []];
    const job = { name: name || nameOf(subject), state, waitingFor, waitedMs: +waited, backtrace };
    return [+slot, { job, subject }];
  }));
  for (const [slot, , , , holderSlot] of jobRows) {
    const waiter = started.get(+slot)!;
    waiter.holder = started.get(+holderSlot);
    if (waiter.holder) waiter.job.waitingFor += ` held by ${waiter.holder.job.name}`;
  }
  return started;
}

/** The last call's reply, as lines of fields. */
export function takeRows(): string[][] {
  const lines = new TextDecoder().decode(takeReply()).split("\n");
  return lines.slice(0, -1).map((line) => line.split("\t"));
}

function isTrace([first]: string[]): boolean {
  return first.startsWith("#");
}

function nameOf(subject: Subject | undefined): string {
  return String(subject?.name || "(anonymous)");
}
