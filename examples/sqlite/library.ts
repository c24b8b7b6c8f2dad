// The part of SQLite's C API that these examples use.

import { dlopen } from "@fermata/async/dlopen";

const SYMBOLS = {
  // Whatever may reach an async function or an async file is suspending.
  sqlite3_open_v2: {
    parameters: ["buffer", "buffer", "i32", "buffer"],
    result: "i32",
    suspending: true,
  },
  sqlite3_exec: {
    parameters: ["pointer", "buffer", "function", "pointer", "pointer"],
    result: "i32",
    suspending: true,
  },
  sqlite3_close: { parameters: ["pointer"], result: "i32", suspending: true },

  sqlite3_errmsg: { parameters: ["pointer"], result: "pointer" },
  sqlite3_create_function: {
    parameters: ["pointer", "buffer", "i32", "i32", "pointer", "function", "function", "function"],
    result: "i32",
  },
  sqlite3_value_text: { parameters: ["pointer"], result: "pointer" },
  sqlite3_result_text: { parameters: ["pointer", "buffer", "i32", "isize"], result: "void" },
  sqlite3_result_error: { parameters: ["pointer", "buffer", "i32"], result: "void" },
  sqlite3_vfs_find: { parameters: ["buffer"], result: "pointer" },
  sqlite3_vfs_register: { parameters: ["buffer", "i32"], result: "i32" },
} as const;

function load() {
  try {
    return dlopen("libsqlite3.so.0", SYMBOLS).symbols;
  } catch (cause) {
    if (!String(cause).includes("libsqlite3")) throw cause;
    throw new Error("This example needs SQLite: apt-get install libsqlite3-0", { cause });
  }
}

export const sqlite = load();

export function toCString(text: string): Uint8Array {
  return new TextEncoder().encode(`${text}\0`);
}

export function fromCString(pointer: Deno.PointerValue): string | null {
  return pointer && Deno.UnsafePointerView.getCString(pointer);
}

/** The elements of a C array of pointers. */
export function pointersAt(array: Deno.PointerValue, length: number): Deno.PointerValue[] {
  return Array.from({ length }, (_, i) => new Deno.UnsafePointerView(array!).getPointer(8 * i));
}
