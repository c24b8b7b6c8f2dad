/**
 * `fermata-bind`, a program that writes the bindings of a C library from its headers.
 *
 * ```sh
 * deno run -A jsr:@fermata/async/bind zlib.h --library libz.so.1 --out zlib.ts
 * ```
 *
 * It needs libclang; the module that it writes does not. `--help` lists the options.
 *
 * The same headers give the same module, with the headers' comments. A constant is a string, a
 * pointer, a number, or a bigint for a 64-bit type. A macro that names a function is bound as that
 * function. A variable gives its value if it is a number or constant text, or else its address.
 *
 * A callback with no typedef is named after its parameter or field, as `sqlite3_vfs_xOpen` is; an
 * unnamed parameter has its position, from 1. `struct mode` becomes `struct_mode` if `mode` is
 * another type or a constant. A name that is taken, such as `open`, gets a `_`. Import a name that
 * is a JavaScript keyword with `as`.
 *
 * A flexible array member is an `array` of length 0. A field of an unsupported type is an array of
 * its bytes. In a struct with a custom alignment, the gaps are fields named `$padding…`: its size
 * and offsets are right, and a comment gives its real alignment. A system struct that the library
 * holds by value is defined, but not exported.
 *
 * @module
 */

import process from "node:process";
import { run } from "./program.ts";

// Before 22.18, Node does not say. There is nothing here to import.
if (import.meta.main ?? true) process.exitCode = run(process.argv.slice(2));
