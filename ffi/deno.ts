// The Deno back end.

import { FermataError } from "./error.ts";
import { loadFailure, locate } from "./locate.ts";
import { type Calls, SYMBOLS } from "./symbols.ts";
import { checkVersion } from "./version.ts";

const VERSION_SYMBOL = {
  fermata_version: { parameters: ["buffer", "u32"], result: "i32", optional: true },
} as const;

/** Opens one of Fermata's own libraries. It is never closed. */
export function openLibrary<const S extends Deno.ForeignLibraryInterface>(
  name: string,
  symbols: S,
): Deno.DynamicLibrary<S>["symbols"] {
  // On its own first, because another version may lack the other symbols.
  checkVersion(locate(name), open(name, VERSION_SYMBOL).fermata_version);
  return open(name, symbols);
}

function open<const S extends Deno.ForeignLibraryInterface>(name: string, symbols: S) {
  const path = locate(name);
  try {
    return Deno.dlopen(path, symbols).symbols;
  } catch (cause) {
    if (cause instanceof Deno.errors.NotCapable) throw permissionDenied(path, cause);
    throw loadFailure(name, cause);
  }
}

/** What a first job needs. Deno compiles a stub for each symbol, so the others wait for a use. */
const AT_START: (keyof Calls)[] = [
  "host_open",
  "library_open",
  "library_function",
  "job_start",
  "job_resume",
  "context_open",
  "context_set_callback",
  "context_close",
];

/** Opens the main library. */
export function openCalls(): Calls {
  const calls = openLibrary("fermata", declare(AT_START));
  const names = [...Object.keys(SYMBOLS), "events_listen"] as (keyof Calls)[];
  const waiting = names.filter((name) => !AT_START.includes(name));
  const standIns = waiting.map((name) => [name, (...args: unknown[]) => {
    if (waiting.length > 0) Object.assign(all, open("fermata", declare(waiting)));
    waiting.length = 0;
    return all[name](...args);
  }]);
  // Made in one piece, since an object that grows to this size loses V8's fast properties.
  const all = { ...calls, ...Object.fromEntries(standIns) };
  return all;
}

function declare(names: (keyof Calls)[]): Record<string, Deno.ForeignFunction> {
  return Object.fromEntries(names.map((name) => [name, {
    name: `fermata_${name}`,
    parameters: name === "events_listen" ? ["u32"] : SYMBOLS[name],
    result: "i32",
    nonblocking: name === "events_listen",
  }]));
}

/** Job libraries are opened natively, so the runtime's permission check is repeated here. */
export function authorizeLibrary(path: string): void {
  if (Deno.permissions.requestSync({ name: "ffi", path }).state !== "granted") {
    throw permissionDenied(path);
  }
}

function permissionDenied(library: string, cause?: unknown): FermataError {
  const message = `Cannot load ${library}: run Deno with --allow-ffi`;
  return new FermataError("PERMISSION_DENIED", message, { cause });
}
