// This isolate's connection to libfermata_dlopen, opened on first use.

import { openLibrary } from "../deno.ts";
import { FermataError } from "../error.ts";
import { mailbox } from "./mailbox.ts";

export const LIBRARY = "fermata_dlopen";

const n = "u32";

function declare<const P extends readonly Deno.NativeType[]>(name: string, ...parameters: P) {
  return { name: `${LIBRARY}_${name}`, parameters, result: "i32" } as const;
}

/** The exports of rust/dlopen/src/exports.rs, which documents them. */
const SYMBOLS = {
  host_open: declare("host_open", "buffer", n),
  signature_open: declare("signature_open", n, "buffer", n),
  function_check: declare("function_check", "function"),
  function_prepare: declare("function_prepare", "function"),
  library_retain: declare("library_retain", n, n, "buffer", n),
  library_release: declare("library_release", n, n),
  callback_open: declare("callback_open", n, n, n, "function"),
  callback_close: declare("callback_close", n, n),
  relay_take: declare("relay_take", n, n),
  relay_answer: declare("relay_answer", n, n),
  relay_listen: { ...declare("relay_listen", n, n), nonblocking: true },
  relay_interrupt: declare("relay_interrupt", n),
  pointer_write: { ...declare("pointer_write", "buffer", n, "pointer"), result: "void" },
  buffer_write: { ...declare("pointer_write", "buffer", n, "buffer"), result: "void" },
  pointer_join: { ...declare("pointer_join", "i32", "i32"), result: "pointer" },
} as const;

/** The exports. Valid once {@linkcode connect} has returned, as it has wherever a handle exists. */
export let native: Deno.StaticForeignLibraryInterface<typeof SYMBOLS>;
/** The first argument of most calls. */
export let host = 0;

/** Loads the library, unless it is loaded. */
export function connect(): void {
  if (host !== 0) return;
  native ??= { ...openLibrary(LIBRARY, SYMBOLS) };
  const bytes = new Uint8Array(mailbox);
  host = check(native.host_open(bytes, bytes.length), "start Fermata's dlopen");
}

/** Passes on a call's result. With valid input, a call fails only for want of memory. */
export function check(result: number, action: string): number {
  if (result >= 0) return result;
  throw new FermataError("OUT_OF_RESOURCES", `Cannot ${action}: the system refused the memory`);
}
