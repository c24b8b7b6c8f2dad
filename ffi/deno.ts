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

/** Opens the main library. */
export function openCalls(): Calls {
  const table: Record<string, Deno.ForeignFunction> = {};
  for (const [name, parameters] of Object.entries(SYMBOLS)) {
    table[name] = { name: `fermata_${name}`, parameters, result: "i32" };
  }
  const listen = { name: "fermata_events_listen", nonblocking: true } as const;
  table.events_listen = { ...listen, parameters: ["u32"], result: "i32" };
  // The copy has V8's fast properties, which a table of this size loses as it is built.
  return { ...openLibrary("fermata", table) } as unknown as Calls;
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
