import { authorizeLibrary } from "../../ffi/back_end.ts";
import { calls, check, connect, host } from "../../ffi/host.ts";
import { locate } from "../../ffi/locate.ts";
import { pathOf } from "../../ffi/runtime.ts";
import { warnOfUnknownKeys } from "../support/misspelling.ts";
import { checkBoolean, checkOptions, wrongType } from "../support/validate.ts";

/** The native handle of a function, or 0 for any other value. */
export let handleOf: (value: unknown) => number;
/** Wraps a native handle. */
export let nativeFunction: (name: string, handle: number) => NativeFunction;

const CONSTRUCTION_KEY = Symbol();

const namesByHandle: string[] = [];

/** What errors and traces call a body: a native one's handle, or a generator function. */
export function nameOf(body: number | { name: string }): string {
  return typeof body === "number" ? namesByHandle[body] : String(body.name);
}

/** A body's job as the subject of a message. */
export function theJob(body: number | { name: string }): string {
  return `The job ${nameOf(body)}`.trimEnd();
}

/** A function of a job library, from {@linkcode loadJobs}: a job's body, `alloc` or `free`. */
export class NativeFunction {
  /** Its symbol. */
  readonly name: string;
  readonly #handle: number;

  static {
    handleOf = (value) =>
      typeof value === "object" && value !== null && #handle in value ? value.#handle : 0;
    nativeFunction = (name, handle) => new NativeFunction(CONSTRUCTION_KEY, name, handle);
  }

  private constructor(key: symbol, name: string, handle: number) {
    if (key !== CONSTRUCTION_KEY) throw new TypeError("Use loadJobs() to get a NativeFunction");
    this.name = name;
    this.#handle = handle;
    namesByHandle[handle] ??= name;
  }
}

/** The options of {@linkcode loadJobs}. */
export interface LoadJobsOptions {
  /**
   * Whether its jobs pause where C would block, and are ASYNC jobs to OpenSSL's engines and
   * providers. It needs Linux. The default is `false`.
   */
  cooperative?: boolean;
}

/**
 * Loads a job library and finds functions in it. The library stays loaded.
 *
 * A path with no slash is looked up on the system's library search path.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Job, loadJobs } from "@fermata/async";
 *
 * const { digest } = loadJobs("./rust/target/release/libdigest.so", ["digest"]);
 * using job = new Job(digest, { args: new TextEncoder().encode("/dev/null") });
 * await job.run();
 * assert.equal(job.output?.length, 32);
 * ```
 */
export function loadJobs<const Name extends string>(
  path: string | URL,
  names: readonly Name[],
  options: LoadJobsOptions = {},
): Record<Name, NativeFunction> {
  const file = toPath(path);
  checkOptions(options);
  warnOfUnknownKeys(options, ["cooperative"], "the options of loadJobs");
  const { cooperative = false } = options;
  checkBoolean("cooperative", cooperative);
  connect();
  authorizeLibrary(file);
  if (cooperative) return loadCooperative(file, names);
  return loadFunctions(file, names, { borrowsHeap: false });
}

/** libfermata_dlopen redirects the library's imports, and wraps each body. */
function loadCooperative<const Name extends string>(
  file: string,
  names: readonly Name[],
): Record<Name, NativeFunction> {
  const [encoder, action] = [new TextEncoder(), `make ${file} cooperative`];
  const [helper, path] = [openJobLibrary(locate("fermata_dlopen")), encoder.encode(file)];
  check(calls.library_redirect(host, helper, path, path.length), action);
  const functions = loadFunctions(file, names, { borrowsHeap: false });
  const wrapped = names.map((name) => {
    const [body, symbol] = [handleOf(functions[name]), encoder.encode(name)];
    const handle = calls.function_wrap(host, helper, body, symbol, symbol.length);
    return [name, nativeFunction(name, check(handle, action))];
  });
  return Object.fromEntries(wrapped);
}

function openJobLibrary(file: string): number {
  const encoded = new TextEncoder().encode(file);
  return check(connect().library_open(host, encoded, encoded.length), `load ${file}`);
}

/**
 * As {@linkcode loadJobs}, with no permission check. A body that `borrowsHeap` uses JavaScript's
 * memory, so it is not resumed to clean up when its Worker has been terminated.
 */
export function loadFunctions<const Name extends string>(
  path: string | URL,
  names: readonly Name[],
  { borrowsHeap }: { borrowsHeap: boolean },
): Record<Name, NativeFunction> {
  if (!Array.isArray(names)) throw wrongType("names", "an array of strings", names);
  const encoder = new TextEncoder();
  const file = toPath(path);
  const library = openJobLibrary(file);
  const functions = names.map((name) => {
    if (typeof name !== "string") throw wrongType("A symbol's name", "a string", name);
    const symbol = encoder.encode(name);
    const found = calls.library_function(host, library, symbol, symbol.length, +borrowsHeap);
    return [name, nativeFunction(name, check(found, `load ${name} from ${file}`))];
  });
  return Object.fromEntries(functions);
}

function toPath(path: string | URL): string {
  const url = typeof path === "string" && path.startsWith("file:") ? new URL(path) : path;
  if (typeof url === "string" && url !== "") return url;
  if (url instanceof URL && url.protocol === "file:") return pathOf(url);
  throw wrongType("path", "a path or a file URL", url instanceof URL ? url.href : url);
}
