// Opens Fermata's own libraries, on every runtime. rust/addon is the other side.

import { openExports } from "./back_end.ts";
import { FermataError } from "./error.ts";
import { locate } from "./locate.ts";
import { checkVersion } from "./version.ts";

/** What each type of parameter takes. */
interface Types {
  u32: number;
  i32: number;
  buffer: Uint8Array;
  value: unknown;
}

/** Each export's parameters, by its name. Every one returns an integer. */
export type Symbols = Record<string, readonly (keyof Types)[]>;

/** Exports as functions. */
export type Calls<S extends Symbols> = {
  [Name in keyof S]: (...args: Arguments<S[Name]>) => number;
};

type Arguments<P extends readonly (keyof Types)[]> = { [I in keyof P]: Types[P[I]] };

/** An open library. */
export interface Library<S extends Symbols, Hot extends keyof S> {
  /** Every export, through Node-API. JavaScript may run during these. */
  calls: Calls<S>;
  /**
   * The fastest form of some exports. On Deno these are V8 fast calls, and cannot run JavaScript.
   */
  hot: Calls<Pick<S, Hot>>;
}

/**
 * Opens a library, by its name without prefix or suffix. It is never closed. Throws unless its
 * exports are exactly `symbols`.
 */
export function openLibrary<const S extends Symbols, const Hot extends keyof S & string = never>(
  name: string,
  symbols: S,
  hotNames: readonly Hot[] = [],
): Library<S, Hot> {
  const path = locate(name);
  const { addon, quick } = openExports(name, hotNames.map((it) => [it, symbols[it]]));
  checkVersion(path, addon.version);
  checkSignatures(path, symbols, addon.signatures);
  const pick = (from: Record<string, unknown>, names: readonly string[]) => ({
    // The copy has V8's fast properties.
    ...Object.fromEntries(names.map((it) => [it, from[it]])),
  });
  const library = { calls: pick(addon, Object.keys(symbols)), hot: pick(quick ?? addon, hotNames) };
  return library as Library<S, Hot>;
}

function checkSignatures(path: string, symbols: Symbols, signatures: unknown): void {
  const found = new Set(String(signatures).split(" "));
  const declared = Object.entries(symbols).map(([name, types]) => `${name}(${types.join()})`);
  const odd = [...declared.filter((signature) => !found.delete(signature)), ...found];
  if (odd.length === 0) return;
  const message = `Cannot load ${path}: it is not built from this package's source, and the two ` +
    `disagree on ${odd.slice(0, 3).join(", ")}; build it again`;
  throw new FermataError("VERSION_MISMATCH", message);
}
