// Puts a library in a sealed memfd, for when the cache cannot be used.

import { withLibc } from "./libc.ts";

const FDS = "/proc/self/fd";
const O_CLOEXEC = 0o2000000;
const MFD_CLOEXEC = 1;
const MFD_ALLOW_SEALING = 2;
const F_ADD_SEALS = 1033;
const F_GET_SEALS = 1034;
/** No writing, growing, shrinking or further sealing. */
const SEALS = 0xf;
/** Offsets in `struct dirent64`. */
const D_RECLEN = 16;
const D_NAME = 19;

const LIBC = {
  memfd_create: { parameters: ["buffer", "u32"], result: "i32" },
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  readlink: { parameters: ["buffer", "buffer", "usize"], result: "isize" },
  getdirentries: { parameters: ["i32", "buffer", "usize", "buffer"], result: "isize" },
} as const;

type Libc = Deno.DynamicLibrary<typeof LIBC>["symbols"];

/**
 * The path of the process's file with this name, which is made if there is none. It stays open,
 * so that later Workers load the same library and not a copy each.
 */
export function memoryFile(name: string, contents: () => Uint8Array): string {
  return withLibc(LIBC, (libc) => {
    let fd = find(libc, name);
    if (fd === undefined) {
      const bytes = contents();
      // Another Worker may have created the file while this one was decoding.
      fd = find(libc, name) ?? create(libc, name, bytes);
    }
    return `${FDS}/${fd}`;
  });
}

function create(libc: Libc, name: string, bytes: Uint8Array): number {
  const fd = libc.memfd_create(cString(name), MFD_CLOEXEC | MFD_ALLOW_SEALING);
  if (fd < 0) throw new Error(`memfd_create failed for ${name}`);
  const isWritten = Number(libc.write(fd, bytes, BigInt(bytes.length))) === bytes.length;
  if (isWritten && libc.fcntl(fd, F_ADD_SEALS, SEALS) === 0) return fd;
  libc.close(fd);
  throw new Error(`the memfd for ${name} could not be written and sealed`);
}

function find(libc: Libc, name: string): number | undefined {
  const target = new Uint8Array(256);
  return openFds(libc).find((fd) => {
    // The seals come last, so they also say that the file is complete.
    const seals = libc.fcntl(fd, F_GET_SEALS, 0);
    if (seals < 0 || (seals & SEALS) !== SEALS) return false;
    const length = libc.readlink(cString(`${FDS}/${fd}`), target, BigInt(target.length));
    return length > 0 && text(target.subarray(0, Number(length))).startsWith(`/memfd:${name} `);
  });
}

function openFds(libc: Libc): number[] {
  const folder = libc.open(cString(FDS), O_CLOEXEC);
  if (folder < 0) throw new Error(`${FDS} cannot be opened`);
  const fds = [];
  const entries = new Uint8Array(32 * 1024);
  const view = new DataView(entries.buffer);
  const read = () => libc.getdirentries(folder, entries, BigInt(entries.length), new Uint8Array(8));
  for (let end; (end = read()) > 0;) {
    for (let at = 0; at < end; at += view.getUint16(at + D_RECLEN, true)) {
      fds.push(parseInt(text(entries.subarray(at + D_NAME, entries.indexOf(0, at + D_NAME)))));
    }
  }
  libc.close(folder);
  return fds.filter(Number.isInteger);
}

function cString(value: string): Uint8Array {
  return new TextEncoder().encode(`${value}\0`);
}

function text(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes);
}
