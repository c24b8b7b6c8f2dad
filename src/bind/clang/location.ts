import { type PointerValue, UnsafePointer } from "../../dlopen/mod.ts";
import { clang, takeString } from "./library.ts";

/** A place in a source file. What a macro expands to is where the macro is used. */
export interface Location {
  /** Empty for what the compiler itself declares. */
  file: string;
  line: number;
  /** In bytes. */
  offset: number;
}

const file = new BigUint64Array(1);
const line = new Uint32Array(1);
const offset = new Uint32Array(1);

/** Reads a `CXSourceLocation`. */
export function readLocation(location: Uint8Array): Location {
  clang().clang_getExpansionLocation(location, file, line, null, offset);
  return { file: pathOf(UnsafePointer.create(file[0])), line: line[0], offset: offset[0] };
}

/** The path of a `CXFile`. */
export function pathOf(file: PointerValue): string {
  return takeString(clang().clang_getFileName(file));
}
