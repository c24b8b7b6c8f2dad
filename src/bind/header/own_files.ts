// Distinguishes the library's headers from the system's. Both may be in /usr/include.

import { basename, dirname, parse } from "node:path";
import type { Cursor } from "../clang/ast.ts";
import { MAIN_FILE } from "../clang/unit.ts";
import { textOf } from "./sources.ts";

/** The system's, even in a header that puts them in quotes. */
const STANDARD =
  /^(sys\/.*|std(arg|atomic|bool|def|int|io|lib)|assert|ctype|errno|fcntl|float|inttypes|limits|math|pthread|setjmp|signal|string|time|unistd|wchar)\.h$/;

/** The headers that were named, and those that they include as parts of the same library. */
export function ownFiles(cursors: Cursor[]): Set<string> {
  const includes = cursors.filter(({ kind }) => kind === "include")
    .map((cursor) => ({ cursor, from: cursor.location.file }));
  const includesOf = (file: string) =>
    includes.filter(({ from }) => from === file).map(({ cursor }) => cursor);
  const named = includesOf(MAIN_FILE).map(({ included }) => included.file);
  // `git2.h` has `git2/diff.h` and `expat.h` has `expat_external.h`; `openssl/ssl.h` has
  // `openssl/bio.h`. `bits/` is where the C library's headers keep their own parts.
  const prefixes = named.flatMap((file) => [parse(file).name, `${basename(dirname(file))}/`]);
  const isPart = (include: Cursor) =>
    !include.included.isSystem ||
    [...prefixes, "bits/"].some((prefix) => include.name.startsWith(prefix)) ||
    /^[^<]*"/.test(textOf(include)) && !STANDARD.test(include.name);

  const own = new Set(named);
  for (const file of own) {
    for (const include of includesOf(file).filter(isPart)) own.add(include.included.file);
  }
  return own;
}
