// Loads a user's library.
//
// On Deno, `Deno.dlopen` loads it first, for its permission check, its fast calls and the libraries
// embedded in a compiled program. Fermata also holds a reference, because Deno unloads an ending
// Worker's libraries even while threads still run in them.

import { causedBy, FermataError } from "../error.ts";
import { cpu, IS_DENO } from "../runtime.ts";
import { FIRST_VALUE, mailbox } from "./mailbox.ts";
import { host, lastReason, native, toCString } from "./native.ts";
import { pointers } from "./pointers.ts";

/** A symbol to find. */
export interface Wanted {
  name: string;
  /** Its type, if it is a function that the runtime's own FFI may call. */
  direct?: { parameters: readonly unknown[]; result: unknown };
}

export interface Found {
  /** Null if there is no such symbol. */
  address: object | null;
  /** A faster way to call it, if the runtime has one. No JavaScript may run during the call. */
  direct?: (...args: unknown[]) => unknown;
}

export interface LoadedLibrary {
  /** In the order of the `wanted` list. */
  symbols: Found[];
  /** The address of a symbol in the library or its dependencies, or null. */
  find(name: string): object | null;
  unload(): void;
}

const firstValue = new Int32Array(mailbox, 8 * FIRST_VALUE, 2);

export function loadLibrary(path: string, isGlobal: boolean, wanted: Wanted[]): LoadedLibrary {
  const denos = IS_DENO ? loadWithDeno(path, wanted) : undefined;
  const handle = native.library_open(host, toCString(path), +isGlobal);
  if (handle < 0 && (isGlobal || denos === undefined)) {
    const reason = lastReason();
    denos?.unload();
    throw new FermataError("LIBRARY_NOT_FOUND", `Cannot load ${path}: ${reason}`);
  }
  return {
    symbols: denos?.symbols ?? wanted.map(({ name }) => ({ address: find(handle, name) })),
    find: (name) => find(handle, name),
    unload() {
      denos?.unload();
      native.library_close(host, handle);
    },
  };
}

function find(library: number, name: string): object | null {
  if (native.library_symbol(host, library, toCString(name)) < 0) return null;
  return pointers.join(firstValue[0], firstValue[1]);
}

/**
 * On arm64 Deno's libffi misplaces some structs, as `rust/dlopen/src/types/interface.rs` explains.
 */
function suitsDeno(parameters: readonly unknown[]): boolean {
  return cpu() !== "arm64" || parameters.every((type) => typeof type === "string");
}

function loadWithDeno(path: string, wanted: Wanted[]): Omit<LoadedLibrary, "find"> {
  const declarations = wanted.flatMap(({ name, direct }, index) => [
    // Asked for as a static pointer, any symbol gives its address.
    [`address ${index}`, { name, type: "pointer", optional: true }],
    ...direct && suitsDeno(direct.parameters)
      ? [[`direct ${index}`, { ...direct, name, optional: true }]]
      : [],
  ]);
  try {
    const library = Deno.dlopen(path, Object.fromEntries(declarations));
    const symbols = wanted.map((_, index) => ({
      address: library.symbols[`address ${index}`],
      direct: library.symbols[`direct ${index}`],
    }));
    return { symbols: symbols as Found[], unload: () => library.close() };
  } catch (cause) {
    if (cause instanceof Deno.errors.NotCapable) throw cause;
    throw causedBy("LIBRARY_NOT_FOUND", `Cannot load ${path}`, cause);
  }
}
