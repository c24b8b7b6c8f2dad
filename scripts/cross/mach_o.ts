// What a library for macOS must be like to load there. The layouts are those of Apple's
// <mach-o/loader.h>, <mach-o/nlist.h> and <kern/cs_blobs.h>.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Buffer } from "node:buffer";

const CPU_ARM64 = 0x0100000c;
const MH_HAS_TLV_DESCRIPTORS = 0x800000;
const LC_SYMTAB = 0x2;
const LC_LOAD_DYLIB = 0xc;
const LC_CODE_SIGNATURE = 0x1d;
const LC_BUILD_VERSION = 0x32;
/** The library ordinal of an import that any image of the process may supply. */
const DYNAMIC_LOOKUP = 0xfe;

/** Throws if a library needs a newer macOS than `oldest`, or anything that macOS lacks. */
export function checkMachO(library: string, oldest: string): void {
  const file = readFileSync(library);
  const refuse = (fault: string) => {
    throw new Error(`${library} ${fault}`);
  };

  const [version] = commands(file, LC_BUILD_VERSION);
  const minimum = version && `${version.readUInt16LE(14)}.${version[13]}`;
  if (minimum !== oldest) refuse(`is for macOS ${minimum}, not ${oldest}`);

  for (const command of commands(file, LC_LOAD_DYLIB)) {
    const name = textAt(command, command.readUInt32LE(8));
    if (name !== "/usr/lib/libSystem.B.dylib") refuse(`needs ${name}`);
  }
  const unbound = unboundImports(file).filter((name) => !/^_(napi|node_api)_/.test(name));
  if (unbound.length > 0) refuse(`imports ${unbound.join(", ")}, which macOS lacks`);

  // There is no `-z nodelete`, but dyld never unloads a library that has thread-local variables.
  if (!(file.readUInt32LE(24) & MH_HAS_TLV_DESCRIPTORS)) refuse("could be unloaded");

  // Only on arm64 does the kernel insist on a signature.
  if (file.readUInt32LE(4) === CPU_ARM64 && !isSigned(file)) refuse("has no valid signature");
}

function commands(file: Buffer, kind: number): Buffer[] {
  const all = [];
  for (let at = 32; all.length < file.readUInt32LE(16); at += file.readUInt32LE(at + 4)) {
    all.push(file.subarray(at));
  }
  return all.filter((command) => command.readUInt32LE(0) === kind);
}

/** The imports that the linker found in no library, and left to the process. */
function unboundImports(file: Buffer): string[] {
  const [table] = commands(file, LC_SYMTAB);
  const [start, count, names] = [8, 12, 16].map((at) => table.readUInt32LE(at));
  return Array.from({ length: count }, (_, index) => file.subarray(start + index * 16))
    .filter((symbol) => symbol[4] === 1 && symbol[7] === DYNAMIC_LOOKUP)
    .map((symbol) => textAt(file, names + symbol.readUInt32LE(0)));
}

/** Whether the code directory has the SHA-256 of every page before the signature. */
function isSigned(file: Buffer): boolean {
  const start = commands(file, LC_CODE_SIGNATURE)[0]?.readUInt32LE(8);
  if (start === undefined) return false;
  const directory = file.subarray(start + file.readUInt32BE(start + 16));
  const hashes = directory.subarray(directory.readUInt32BE(16));
  const pageSize = 2 ** directory[39];
  for (let page = 0; page * pageSize < start; page++) {
    const bytes = file.subarray(page * pageSize, Math.min(start, (page + 1) * pageSize));
    const hash = createHash("sha256").update(bytes).digest();
    if (!hash.equals(hashes.subarray(page * 32, (page + 1) * 32))) return false;
  }
  return directory.readUInt32BE(32) === start;
}

function textAt(bytes: Buffer, start: number): string {
  return bytes.toString("latin1", start, bytes.indexOf(0, start));
}
