// Fermata's channels of `node:diagnostics_channel`, which is loaded as late as possible.

import type * as diagnostics from "node:diagnostics_channel";
import { IS_DENO } from "../../ffi/runtime.ts";

type Internals = Record<symbol, { core?: { ops?: Record<string, unknown> } }>;

const MODULE = "node:diagnostics_channel";

/** The size of Deno 2.9's table of ops before it loads any `node:` module. */
const FIRST_OPS = 22;
/** A program that has run for this long can afford to load the module. */
const START_UP_MS = 100;

const loaded = {
  module: undefined as typeof diagnostics | undefined,
  calls: undefined as diagnostics.TracingChannel<unknown, object> | undefined,
  isImporting: false,
};

/**
 * Deno 2.9 takes 6 ms to load its first `node:` module, and `deno run` adds their operations to
 * this private table as it does. Until then nobody can have subscribed. `deno serve` never adds
 * them, so the table is trusted only during start-up.
 */
const lazyOps = IS_DENO && Deno.version.deno.startsWith("2.9.") ? findLazyOps() : undefined;
const startUpEnd = Date.now() + START_UP_MS;

function findLazyOps(): Record<string, unknown> | undefined {
  const ops = (Deno as unknown as Internals)[(Deno as { internal?: symbol }).internal!]?.core?.ops;
  const isLazy = ops && Object.keys(ops).length === FIRST_OPS;
  return isLazy && !Deno.mainModule.includes("$deno$eval") ? ops : undefined;
}

function accept(module: typeof diagnostics | undefined): void {
  loaded.module ??= module;
  loaded.calls ??= module?.tracingChannel("fermata.call");
}

function load(): void {
  if (lazyOps === undefined || lazyOps.op_blocklist_add_address !== undefined) {
    accept(globalThis.process.getBuiltinModule?.(MODULE));
  } else if (!loaded.isImporting && Date.now() > startUpEnd) startImport();
}

function startImport(): void {
  loaded.isImporting = true;
  // Not a literal, which Deno would load with the rest of the program.
  import(/* webpackIgnore: true */ String(MODULE)).then(accept, () => {});
}

// Node before 20.16 has no other way to load it, and on Deno this one is the quicker.
if (IS_DENO ? lazyOps === undefined : !globalThis.process.getBuiltinModule) startImport();

/** Publishes a message on a channel, such as `fermata.stall`. */
export function publish(channel: string, message: object): void {
  if (loaded.module === undefined) load();
  loaded.module?.channel(channel).publish(message);
}

/** Whether a call is to be made through {@linkcode traceCall}. */
export function isTracing(): boolean {
  if (loaded.calls === undefined) load();
  const { calls } = loaded;
  return calls !== undefined &&
    (calls.start.hasSubscribers || calls.end.hasSubscribers || calls.error.hasSubscribers ||
      calls.asyncStart.hasSubscribers || calls.asyncEnd.hasSubscribers);
}

/** Makes a call on the tracing channel `fermata.call`. */
export function traceCall<T>(name: string, call: () => Promise<T>): Promise<T> {
  return loaded.calls!.tracePromise(call, { name }) as unknown as Promise<T>;
}
