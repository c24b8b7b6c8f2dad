// @ts-nocheck: tests are untyped
// The library of fixtures/library.c, and callbacks for it.

import { compileLibrary } from "../../scripts/compile.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { RUNTIME } from "../support/scenario.ts";

/** The options of a test that needs Deno's own FFI, to compare with or to mix with. */
export const DENOS_FFI = { skip: RUNTIME !== "deno" && "it uses Deno's own FFI" };

/** The options of a test that the oldest Deno cannot run, for a reason of its own. */
export function newerDeno(reason) {
  return {
    skip: Boolean(globalThis.Deno?.version.deno.startsWith("2.5.")) && `Deno 2.5 ${reason}`,
  };
}

export const STEP = { parameters: ["i32"], result: "i32" };
export const APPLY = { parameters: ["function", "i32"], result: "i32" };
export const libraryPath = compileLibrary("tests/dlopen/fixtures/library.c");

const SYMBOLS = {
  apply: APPLY,
  sum: { parameters: ["function", "i32", "function"], result: "i32" },
  copy_seen: { parameters: ["buffer"], result: "i32" },
  count_entries: { parameters: [], result: "i32" },
  store: { parameters: ["function"], result: "void" },
  fire_stored: STEP,
  store_speaker: { parameters: ["function"], result: "void" },
  fire_speaker: { parameters: [], result: "cstring" },
  with_errno: APPLY,
  fill_after: { parameters: ["function", "buffer", "i32"], result: "i32" },
  descend: APPLY,
  with_setjmp: APPLY,
  start_thread: APPLY,
  has_thread_ended: { parameters: [], result: "i32" },
  join_thread: { parameters: [], result: "i32" },
  run_thread: APPLY,
  start_late_thread: APPLY,
  fire_at_exit: { parameters: [], result: "void" },
  fill_slowly: { parameters: ["buffer", "i32", "i32"], result: "void" },
  doze: { parameters: ["i32"], result: "void" },
};

/** Opens the library with the same flags on every symbol. */
export function open(flags, path = libraryPath) {
  const flagged = Object.entries(SYMBOLS).map(([name, symbol]) => [name, { ...symbol, ...flags }]);
  return dlopen(path, Object.fromEntries(flagged));
}

export const suspending = open({ suspending: true }).symbols;
export const ordinary = open({}).symbols;
export const nonblocking = open({ nonblocking: true }).symbols;

/** The library of fixtures/places.c: its functions as suspending ones, and as `plain` ones. */
export function openPlaces(options) {
  const path = compileLibrary("tests/dlopen/fixtures/places.c");
  const NUMBER = { parameters: [], result: "i32" };
  const plain = {
    thread_number: NUMBER,
    apply: APPLY,
    tell_thread: { parameters: ["function"], result: "i32" },
    fail_with: APPLY,
    get_last_error: { parameters: [], result: "cstring" },
    under_mutex: APPLY,
    set_gate: { parameters: ["i32"], result: "void" },
    count_waiting: NUMBER,
    pass_gate: NUMBER,
  };
  const flagged = Object.entries(plain).map(([name, it]) => [name, { ...it, suspending: true }]);
  const { symbols } = dlopen(path, Object.fromEntries(flagged), options);
  return { ...symbols, plain: dlopen(path, plain).symbols, path };
}

/** A callback from `i32` to `i32` that gives -1 on failure. */
export function step(handler, options) {
  return new AsyncCallback(STEP, handler, { onError: -1, ...options });
}

/** A callback that pauses each call until the test settles its entry in `waiting`. */
export function gate(options) {
  const waiting = [];
  const wait = (value) =>
    new Promise((resolve, reject) => waiting.push({ value, resolve, reject }));
  return Object.assign(step(wait, options), { waiting });
}

/** What C got from the callbacks of the last `sum`. */
export function seenByC() {
  const seen = new Int32Array(64);
  return [...seen.subarray(0, ordinary.copy_seen(seen))];
}

/** Takes a buffer's memory away, and gives 0. Node 20 has no `buffer.transfer()`. */
export function transfer(buffer) {
  structuredClone(buffer, { transfer: [buffer] });
  return 0;
}

/** Collects what is printed with `console.error`, or another method, until it is disposed. */
export function captureErrors(method = "error") {
  const original = console[method];
  const errors = [];
  console[method] = (printed) => errors.push(printed);
  return { errors, [Symbol.dispose]: () => console[method] = original };
}
