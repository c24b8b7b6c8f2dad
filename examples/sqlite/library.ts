// The part of SQLite's C API that these examples use.

import { dlopen, out } from "@fermata/async/dlopen";

const SYMBOLS = {
  // Whatever may reach an async function or an async file is suspending.
  sqlite3_open_v2: {
    parameters: ["cstring", out("pointer"), "i32", "cstring"],
    result: "i32",
    suspending: true,
  },
  sqlite3_exec: {
    parameters: ["pointer", "cstring", "function", "pointer", "pointer"],
    result: "i32",
    suspending: true,
  },
  sqlite3_close: { parameters: ["pointer"], result: "i32", suspending: true },

  sqlite3_errmsg: { parameters: ["pointer"], result: "cstring" },
  sqlite3_create_function: {
    parameters: ["pointer", "cstring", "i32", "i32", "pointer", "function", "function", "function"],
    result: "i32",
  },
  sqlite3_value_text: { parameters: ["pointer"], result: "cstring" },
  sqlite3_result_text: { parameters: ["pointer", "cstring", "i32", "isize"], result: "void" },
  sqlite3_result_error: { parameters: ["pointer", "cstring", "i32"], result: "void" },
  sqlite3_vfs_find: { parameters: ["cstring"], result: "pointer" },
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
