/**
 * `fermata-bind`, a program that writes the bindings of a C library from its headers.
 *
 * ```sh
 * deno run -A jsr:@fermata/async/bind zlib.h --library libz.so.1 --out zlib.ts
 * ```
 *
 * It needs libclang; the module that it writes does not. `--help` lists the options.
 *
 * @module
 */

import process from "node:process";
import { run } from "./program.ts";

// Before 22.18, Node does not say. There is nothing here to import.
if (import.meta.main ?? true) process.exitCode = run(process.argv.slice(2));
