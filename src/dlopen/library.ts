import { connect, host, native } from "../../ffi/dlopen/native.ts";
import { wrongType } from "../support/validate.ts";
import { afterCalls } from "./epochs.ts";
import { nonblocking, ordinary } from "./ordinary.ts";
import { Declaration, isSuspending } from "./suspending.ts";
import type { DynamicLibrary, ForeignFunction, ForeignLibraryInterface } from "./types.ts";

let lastNumber = 0;

/**
 * `Deno.dlopen`, with one more flag: a function declared with `suspending: true` runs on a fiber
 * and returns a promise, and the handlers of the {@linkcode AsyncCallback}s that it fires may `await`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", {
 *   abs: { parameters: ["i32"], result: "i32" },
 *   close: { parameters: ["i32"], result: "i32", suspending: true },
 * });
 * assert.equal(libc.symbols.abs(-7), 7);
 * assert.deepEqual(await libc.symbols.close.with({ errno: true })(-1), { result: -1, errno: 9 });
 * ```
 */
export function dlopen<const S extends ForeignLibraryInterface>(
  filename: string | URL,
  symbols: S,
): DynamicLibrary<S> {
  if (typeof symbols !== "object" || symbols === null) {
    throw wrongType("symbols", "an object", symbols);
  }
  connect();
  const declarations = new Map<string, Declaration>();
  const forDeno = Object.entries(symbols).map(([key, definition]) => {
    if (!isSuspending(definition)) return [key, definition];
    declarations.set(key, new Declaration(definition as ForeignFunction, key));
    // Asked for as a static pointer, a function gives its address.
    return [key, { name: definition.name, optional: definition.optional, type: "pointer" }];
  });
  const library = Deno.dlopen(filename, Object.fromEntries(forDeno));
  const number = retain(filename);
  const lifetime = { isClosed: false, isUnloaded: false };

  const loaded = Object.entries<unknown>(library.symbols).map(([key, symbol]) => {
    if (typeof symbol === "function") {
      const wrap = (symbols[key] as ForeignFunction).nonblocking ? nonblocking : ordinary;
      return [key, wrap(symbol as () => unknown, key, lifetime)];
    }
    const declaration = symbol === null ? undefined : declarations.get(key);
    return [key, declaration ? declaration.bind(symbol as Deno.PointerObject, lifetime) : symbol];
  });
  const close = () => {
    if (lifetime.isClosed) return;
    lifetime.isClosed = true;
    afterCalls(() => {
      lifetime.isUnloaded = true;
      library.close();
      native.library_release(host, number);
    });
  };
  return { symbols: Object.fromEntries(loaded), close, [Symbol.dispose]: close };
}

/** Deno unloads a terminated Worker's libraries, even from under threads that still run in them. */
function retain(filename: string | URL): number {
  const path = filename instanceof URL ? decodeURIComponent(filename.pathname) : filename;
  const encoded = new TextEncoder().encode(path);
  native.library_retain(host, ++lastNumber, encoded, encoded.length);
  return lastNumber;
}
