import { calls, check, connect, host, takeReply } from "../../../ffi/host.ts";
import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import { checkInteger, checkOptions, wrongType } from "../../support/validate.ts";

const SIGNALS = ["SIGUSR1", "SIGUSR2", "SIGQUIT", "SIGHUP"] as const;

/** The options of {@linkcode configureDiagnostics}. */
export interface DiagnosticsOptions {
  /** A job that holds the event loop for this long is reported. Defaults to 1,000; 0 is off. */
  stallMs?: number;
  /** On this signal, every thread's jobs are printed. Defaults to `null`, which is none. */
  dumpSignal?: "SIGUSR1" | "SIGUSR2" | "SIGQUIT" | "SIGHUP" | null;
}

/**
 * Changes the settings, which all threads of the process share, and returns them. Omitted options
 * keep their values. `FERMATA_STALL_MS` and `FERMATA_DUMP_SIGNAL` give their first values.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { configureDiagnostics } from "@fermata/async";
 *
 * assert.equal(configureDiagnostics({ stallMs: 200 }).stallMs, 200);
 * ```
 */
export function configureDiagnostics(
  options: DiagnosticsOptions = {},
): Required<DiagnosticsOptions> {
  checkOptions(options);
  warnOfUnknownKeys(options, ["stallMs", "dumpSignal"], "the options of configureDiagnostics()");
  const { stallMs, dumpSignal } = options;
  if (stallMs !== undefined) checkInteger("stallMs", stallMs, 0);
  if (dumpSignal !== undefined && dumpSignal !== null && !SIGNALS.includes(dumpSignal)) {
    throw wrongType("dumpSignal", `null or one of ${SIGNALS.join(", ")}`, dumpSignal);
  }
  const name = new TextEncoder().encode(dumpSignal ?? "");
  const sets = +(dumpSignal !== undefined);
  check(connect().diagnostics_signal(host, sets, name, name.length), "set dumpSignal");
  const signal = new TextDecoder().decode(takeReply()) as typeof SIGNALS[number] | "";
  return { stallMs: calls.diagnostics_stall_ms(host, stallMs ?? -1), dumpSignal: signal || null };
}

/** The process's `stallMs`. The library must be loaded. */
export function stallMs(): number {
  return calls.diagnostics_stall_ms(host, -1);
}

/** Prints a report on the standard error. A Worker's `console` may need the main thread for that. */
export function printReport(message: string): void {
  const text = new TextEncoder().encode(message);
  calls.diagnostics_print(host, text, text.length);
}
