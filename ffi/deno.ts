// The Deno back end.

import { FermataError } from "./error.ts";
import { loadFailure, locate } from "./locate.ts";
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

function permissionDenied(library: string, cause?: unknown): FermataError {
  const message = `Cannot load ${library}: run Deno with --allow-ffi`;
  return new FermataError("PERMISSION_DENIED", message, { cause });
}
