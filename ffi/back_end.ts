// The differences between the runtimes in loading a library and in being woken by it.

import { FermataError } from "./error.ts";
import { loadFailure, locate } from "./locate.ts";
import { IS_DENO } from "./runtime.ts";
import { checkVersion } from "./version.ts";

type Exports = Record<string, unknown>;
type Declaration = [name: string, parameters: readonly string[]];
type VersionSymbol = ((out: Uint8Array, capacity: number) => number) | null;

const OLDEST_DENO = { major: 2, minor: 5 };
/** Saved at import, before a test can replace it with a fake timer. */
const setRealImmediate = IS_DENO ? undefined : globalThis.setImmediate;

/** A library's Node-API functions. On Deno, `quick` also has the `hot` ones as FFI calls. */
export function openExports(name: string, hot: Declaration[]): { addon: Exports; quick?: Exports } {
  if (!IS_DENO) return { addon: openAddon(name) };
  requireDenoVersion();
  const library = openSymbols(name, hot);
  const version = library.symbols.fermata_version as VersionSymbol;
  let addon;
  try {
    checkVersion(locate(name), readVersion(version));
    addon = openAddon(name);
  } finally {
    // The addon keeps the library loaded, and Deno's test sanitizer would call this a leak.
    library.close();
  }
  try {
    readVersion(version);
    return { addon, quick: library.symbols };
  } catch {
    // A Deno that refuses the symbols of a closed library still has the addon.
    return { addon };
  }
}

/**
 * Wraps `answer` for a `LoopWaker` of rust/addon, which calls it at each wake-up. Bun needs
 * `setImmediate`, or a steady stream of wake-ups would starve its timers.
 */
export function wakerFunction(answer: () => void): () => void {
  return "Bun" in globalThis ? () => void setRealImmediate!(answer) : answer;
}

/** Throws unless the runtime lets this program load a library that native code is to open. */
export function authorizeLibrary(path: string): void {
  if (IS_DENO && Deno.permissions.requestSync({ name: "ffi", path }).state !== "granted") {
    throw permissionDenied(path);
  }
}

function openAddon(name: string): Exports {
  const path = locate(name);
  try {
    return (IS_DENO && openWithoutNode(path)) || openWithProcess(path);
  } catch (cause) {
    if ((cause as { code?: string }).code !== "ERR_DLOPEN_DISABLED") throw loadFailure(name, cause);
    const message = `Cannot load ${path}: addons are disabled; run Node with --allow-addons`;
    throw new FermataError("PERMISSION_DENIED", message, { cause });
  }
}

function openWithProcess(path: string): Exports {
  const module = { exports: {} };
  (globalThis.process as unknown as { dlopen(module: object, path: string): void })
    .dlopen(module, path);
  return module.exports;
}

/**
 * The first use of `process` makes Deno set up its whole Node layer, which takes longer than the
 * rest of start-up. This calls the op behind `process.dlopen` directly. The op is private, so on
 * any failure the caller falls back to `process.dlopen`.
 */
function openWithoutNode(path: string): Exports | undefined {
  type Internals = Record<
    symbol,
    { core: { ops: Record<string, (...args: unknown[]) => Exports> } }
  >;
  try {
    const { ops } = (Deno as unknown as Internals)[(Deno as { internal?: symbol }).internal!].core;
    // For Node's buffers and async hooks, which our addons do not use.
    const unused = () => {};
    const hooks = [unused, unused, unused, unused];
    const exports = ops.op_napi_open(path, globalThis, unused, reportError, ...hooks);
    return "signatures" in exports ? exports : undefined;
  } catch {
    return undefined;
  }
}

function openSymbols(name: string, hot: Declaration[]) {
  // Optional, because another version may lack any of them.
  const declare = (symbol: string, parameters: readonly string[]) =>
    ({ name: symbol, parameters, result: "i32", optional: true }) as Deno.ForeignFunction;
  const path = locate(name);
  try {
    return Deno.dlopen(path, {
      ...Object.fromEntries(hot.map(([key, types]) => [key, declare(`${name}_${key}`, types)])),
      fermata_version: declare("fermata_version", ["buffer", "u32"]),
    }) as { symbols: Exports; close(): void };
  } catch (cause) {
    if (cause instanceof Deno.errors.NotCapable) throw permissionDenied(path, cause);
    throw loadFailure(name, cause);
  }
}

function readVersion(read: VersionSymbol): string | undefined {
  const text = new Uint8Array(64);
  return read ? String.fromCharCode(...text.subarray(0, read(text, text.length))) : undefined;
}

function requireDenoVersion(): void {
  const [major, minor] = Deno.version.deno.split(".").map(Number);
  if ((major - OLDEST_DENO.major || minor - OLDEST_DENO.minor) >= 0) return;
  const message = `Cannot run Fermata on Deno ${Deno.version.deno}: it needs Deno ` +
    `${OLDEST_DENO.major}.${OLDEST_DENO.minor} or later; run "deno upgrade"`;
  throw new FermataError("UNSUPPORTED_PLATFORM", message);
}

function permissionDenied(library: string, cause?: unknown): FermataError {
  const message = `Cannot load ${library}: run Deno with --allow-ffi`;
  return new FermataError("PERMISSION_DENIED", message, { cause });
}
