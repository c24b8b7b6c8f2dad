// Turns a C function into one that returns its result.

import type { Callee } from "./callee.ts";
import { callThroughDoor } from "./door.ts";
import { hasHandlers } from "./handler.ts";

type Callable = (...args: unknown[]) => unknown;

/**
 * `direct` is the runtime's own function. It may be a V8 fast call, inside which a handler can
 * abort the process, so it serves only while there is no handler to reach.
 */
export function ordinary(callee: Callee, direct?: Callable): Callable {
  const { lifetime } = callee;
  const throughDoor = (...args: unknown[]) => {
    // Not `isClosed`: the handlers of calls that are under way still need the library.
    if (lifetime.isUnloaded) throw callee.closedError();
    return callThroughDoor(callee, args);
  };
  if (direct === undefined) return callee.standBehind(throughDoor);
  return callee.standBehind((...args: unknown[]) =>
    lifetime.isUnloaded || hasHandlers() ? throughDoor(...args) : direct(...args)
  );
}
