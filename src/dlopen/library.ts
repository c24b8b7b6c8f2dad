import { type Found, loadLibrary, type Wanted } from "../../ffi/dlopen/loader.ts";
import { host, lastReason, native, toCString } from "../../ffi/dlopen/native.ts";
import { FermataError } from "../../ffi/error.ts";
import { pathOf } from "../../ffi/runtime.ts";
import { warnOfUnknownKeys } from "../support/misspelling.ts";
import { checkBoolean, checkName, checkOptions, wrongType } from "../support/validate.ts";
import { checkThread } from "./call/call_thread.ts";
import { redirect } from "./call/cooperative.ts";
import { Declaration, type Origin } from "./declaration.ts";
import { retire } from "./epochs.ts";
import { connect } from "./host.ts";
import { checkLock } from "./call/lock.ts";
import { variableReader } from "./types/variables.ts";
import type {
  DynamicLibrary,
  ForeignFunction,
  ForeignLibraryInterface,
  ForeignStatic,
  LibraryOptions,
} from "./api.ts";
import { halvesOf } from "./types/values.ts";

const OPTIONS = ["cooperative", "thread", "lock", "global", "deep"];
const STATIC_KEYS = ["type", "name", "optional"];

/** A declaration that has been checked. */
interface Entry extends Wanted {
  key: string;
  isOptional: boolean;
  bind(found: Found, origin: Origin): unknown;
}

/**
 * `Deno.dlopen`, with one more flag: a function declared with `suspending: true` runs on a fiber
 * and returns a promise, and the handlers of the {@linkcode AsyncCallback}s that it fires may
 * `await`.
 *
 * It throws `LIBRARY_NOT_FOUND`, or `SYMBOL_NOT_FOUND` for a symbol that is not `optional`. An
 * unknown option or declaration key prints a warning.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dlopen } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", {
 *   strlen: { parameters: ["cstring"], result: "usize" },
 *   close: { parameters: ["i32"], result: "i32", suspending: true },
 * });
 * assert.equal(libc.symbols.strlen("café"), 5n);
 * assert.deepEqual(await libc.symbols.close.with({ errno: true })(-1), { result: -1, errno: 9 });
 * ```
 */
export function dlopen<const S extends ForeignLibraryInterface>(
  filename: string | URL,
  symbols: S,
  options: LibraryOptions = {},
): DynamicLibrary<S> {
  const path = toPath(filename);
  if (typeof symbols !== "object" || symbols === null) {
    throw wrongType("symbols", "an object", symbols);
  }
  checkOptions(options);
  warnOfUnknownKeys(options, OPTIONS, "the options of dlopen");
  const { global = false, cooperative = false, deep = true } = options;
  checkBoolean("global", global);
  checkBoolean("deep", deep);
  checkBoolean("cooperative", cooperative);
  const [lock, thread] = [checkLock(options.lock), checkThread(options.thread)];

  connect();
  const entries = Object.entries(symbols).map(([key, definition]) => declare(key, definition));
  const mark = native.library_mark();
  const library = loadLibrary(path, global, entries);
  const lifetime = {
    isClosed: false,
    isUnloaded: false,
    wasEntered: false,
    free() {
      lifetime.isUnloaded = true;
      library.unload();
    },
  };
  const close = () => {
    if (lifetime.isClosed) return;
    lifetime.isClosed = true;
    retire(lifetime);
  };
  try {
    const anySymbol = library.symbols.find((it) => it.address)?.address ?? null;
    if (deep) rebind(path, anySymbol, mark);
    const cooperation = cooperative
      ? redirect(path, anySymbol, library.find("fermata_extension") !== null)
      : undefined;
    const origin = { lifetime, lock, thread, cooperation, find: library.find };
    const bound = entries.map(({ key, name, isOptional, bind }, index) => {
      const found = library.symbols[index];
      if (found.address !== null) return [key, bind(found, origin)];
      if (isOptional) return [key, null];
      throw new FermataError("SYMBOL_NOT_FOUND", `Cannot load ${name}: ${path} has no such symbol`);
    });
    return { symbols: Object.fromEntries(bound), close, [Symbol.dispose]: close };
  } catch (error) {
    library.unload();
    throw error;
  }
}

function rebind(path: string, symbol: object | null, mark: number): void {
  const [low, high] = halvesOf(symbol, "pointer");
  if (native.library_rebind(host, toCString(path), low, high, mark) === 0) return;
  const message = `Cannot bind ${path} to its own dependencies: ${lastReason()}`;
  throw new FermataError("LIBRARY_NOT_FOUND", `${message}; try { deep: false }`);
}

function declare(key: string, definition: ForeignFunction | ForeignStatic): Entry {
  if (typeof definition !== "object" || definition === null) {
    throw wrongType(`The declaration of ${key}`, "an object", definition);
  }
  const name = checkName(`The name of ${key}`, definition.name ?? key);
  const common = { key, name, isOptional: Boolean(definition.optional) };
  if ("type" in definition && !("parameters" in definition)) {
    warnOfUnknownKeys(definition, STATIC_KEYS, `the declaration of ${key}`);
    const read = variableReader(definition.type, key);
    return { ...common, bind: ({ address }) => read(address) };
  }
  const declaration = new Declaration(definition as ForeignFunction, key);
  return { ...common, direct: declaration.direct, bind: declaration.bind.bind(declaration) };
}

function toPath(filename: string | URL): string {
  const isFile = filename instanceof URL && filename.protocol === "file:";
  return checkName("filename", isFile ? pathOf(filename) : filename);
}
