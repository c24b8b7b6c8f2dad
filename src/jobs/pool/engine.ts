import { connect, host, takeIntegers } from "../../../ffi/host.ts";
import { checkInteger, checkOptions } from "../../support/validate.ts";

/** The size of the offload engine. */
export interface EngineOptions {
  /** The most threads. Defaults to the number of cores, and at least 4. */
  threads?: number;
  /** The most requests that wait for a thread; further ones get `Again`. Defaults to 4,096. */
  queueSize?: number;
}

/**
 * Resizes the offload engine, which all threads of the process share, and returns its size. Omitted
 * options keep their values.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { configureEngine } from "@fermata/async";
 *
 * assert.equal(configureEngine({ threads: 8 }).threads, 8);
 * ```
 */
export function configureEngine(options: EngineOptions = {}): Required<EngineOptions> {
  checkOptions(options);
  const { threads, queueSize } = options;
  if (threads !== undefined) checkInteger("threads", threads, 1, 1024);
  if (queueSize !== undefined) checkInteger("queueSize", queueSize, 1);
  connect().engine_configure(host, threads ?? 0, queueSize ?? 0);
  const size = takeIntegers();
  return { threads: size[0], queueSize: size[1] };
}
