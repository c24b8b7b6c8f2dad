// The C library's part in unpacking.

import { FermataError } from "../error.ts";

/** Requests unrestricted FFI permission, which unpacking needs to call libc. */
export function requireLibc(): void {
  if (Deno.permissions.requestSync({ name: "ffi" }).state === "granted") return;
  const message = "Cannot load Fermata's library: run Deno with --allow-ffi, with no list of paths";
  throw new FermataError("PERMISSION_DENIED", message);
}

/** Opens some of libc's functions for the duration of `action`. */
export function withLibc<const S extends Deno.ForeignLibraryInterface, T>(
  symbols: S,
  action: (libc: Deno.DynamicLibrary<S>["symbols"]) => T,
): T {
  const libc = Deno.dlopen("libc.so.6", symbols);
  try {
    return action(libc.symbols);
  } finally {
    libc.close();
  }
}
