// Fermata's channels of `node:diagnostics_channel`, which is loaded no sooner than it has to be.

import type * as diagnostics from "node:diagnostics_channel";
import { IS_DENO } from "../../ffi/runtime.ts";

type Internals = Record<symbol, { core?: { ops?: Record<string, unknown> } }>;

const MODULE = "node:diagnostics_channel";

/**
 * Deno 2.9 takes 6 ms to load its first `node:` module, and adds their operations to this private
 * table as it does. Until then nobody can have subscribed. Any other runtime is simply asked.
 */
const lazyOps = IS_DENO && Deno.version.deno.startsWith("2.9.")
  ? (Deno as unknown as Internals)[(Deno as { internal?: symbol }).internal!]?.core?.ops
  : undefined;

const loaded = {
  module: undefined as typeof diagnostics | undefined,
  calls: undefined as diagnostics.TracingChannel<unknown, object> | undefined,
};

function mayHaveSubscribers(): boolean {
  return lazyOps === undefined || lazyOps.op_blocklist_add_address !== undefined;
}

function accept(module: typeof diagnostics | undefined): void {
  loaded.module ??= module;
  loaded.calls ??= module?.tracingChannel("fermata.call");
}

function load(): void {
  if (mayHaveSubscribers()) accept(globalThis.process.getBuiltinModule?.(MODULE));
}

// Node before 20.16 has no other way to load it, and on Deno this one is the quicker.
if (lazyOps ? mayHaveSubscribers() : !IS_DENO && !globalThis.process.getBuiltinModule) {
  import("node:diagnostics_channel").then(accept, () => {});
}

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
