// @ts-nocheck: tests are untyped
import process from "node:process";

/** The C library's name. Windows has two, and this is the one that MinGW links. */
export const LIBC = { win32: "msvcrt.dll", darwin: "libSystem.dylib" }[process.platform] ??
  "libc.so.6";
