// The Deno back end.

import { causedBy, FermataError } from "./error.ts";
import { locate } from "./locate.ts";
import { type Calls, SYMBOLS } from "./symbols.ts";

/** Opens one of Fermata's own libraries. It is never closed. */
export function openLibrary<const S extends Deno.ForeignLibraryInterface>(
  name: string,
  symbols: S,
): Deno.DynamicLibrary<S>["symbols"] {
  try {
    return Deno.dlopen(locate(name), symbols).symbols;
  } catch (cause) {
    if (cause instanceof Deno.errors.NotCapable) throw permissionDenied(`lib${name}`, cause);
    const message = `Cannot load lib${name}; build it with "deno task build"`;
    throw causedBy("LIBRARY_NOT_FOUND", message, cause);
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
