// A read-only SQLite VFS whose files are URLs. Each read is an HTTP range request.

import {
  AsyncCallback,
  type AsyncCallbackFunction,
  callSignal,
  type NativeType,
  type PointerValue,
  UnsafePointer,
  UnsafePointerView,
} from "@fermata/async/dlopen";
import { sqlite } from "./library.ts";

const OK = 0;
const READONLY = 8;
const IOERR = 10;
const NOTFOUND = 12;
const CANTOPEN = 14;
const IOERR_SHORT_READ = 522;
const OPEN_READONLY = 1;
const OPEN_MAIN_DB = 0x100;
/** Tells SQLite that the file never changes, so that it wants no locks and no journal. */
const IOCAP_IMMUTABLE = 0x2000;

/** The open files, by the address of their `sqlite3_file`. */
const files = new Map<bigint, { url: string; size: number }>();
const fileAt = (file: PointerValue) => files.get(UnsafePointer.value(file))!;

/** The address of a method that returns an SQLite code. It is never freed. */
function method<const Parameters extends readonly NativeType[]>(
  parameters: Parameters,
  handler: AsyncCallbackFunction<{ parameters: Parameters; result: "i32" }>,
  cleanup = false,
): bigint {
  const callback = new AsyncCallback({ parameters, result: "i32" }, handler, {
    onError: IOERR,
    cleanup,
  });
  return UnsafePointer.value(callback.pointer);
}

function toCString(text: string): Uint8Array {
  return new TextEncoder().encode(`${text}\0`);
}

function memory(pointer: PointerValue, size: number): ArrayBuffer {
  return UnsafePointerView.getArrayBuffer(pointer!, size);
}

async function fetchRange(url: string, start: number, size: number, signal: AbortSignal) {
  const response = await fetch(url, {
    headers: { range: `bytes=${start}-${start + size - 1}` },
    signal,
  });
  if (response.status !== 206) {
    await response.body?.cancel();
    throw new Error(`Cannot read a range of ${url}: the status is ${response.status}`);
  }
  const total = Number(response.headers.get("content-range")?.split("/")[1]);
  return { bytes: new Uint8Array(await response.arrayBuffer()), total };
}

const succeed = method([], () => OK, true);
const refuse = method([], () => READONLY);

/** `struct sqlite3_io_methods` */
const IO_METHODS = BigUint64Array.of(
  1n, // iVersion
  method(["pointer"], function xClose(file) {
    files.delete(UnsafePointer.value(file));
    return OK;
  }, true),
  method(["pointer", "pointer", "i32", "i64"], async function xRead(file, out, size, offset) {
    const [{ url, size: end }, signal] = [fileAt(file), callSignal()!];
    const bytes = offset < end ? (await fetchRange(url, Number(offset), size, signal)).bytes : [];
    // An aborted call has gone on without this handler, and `out` may have been freed.
    signal.throwIfAborted();
    new Uint8Array(memory(out, size)).fill(0).set(bytes);
    return bytes.length < size ? IOERR_SHORT_READ : OK;
  }),
  refuse, // xWrite
  refuse, // xTruncate
  succeed, // xSync
  method(["pointer", "pointer"], function xFileSize(file, out) {
    new BigInt64Array(memory(out, 8))[0] = BigInt(fileAt(file).size);
    return OK;
  }),
  succeed, // xLock
  succeed, // xUnlock
  refuse, // xCheckReservedLock
  method([], () => NOTFOUND, true), // xFileControl
  method([], () => 512, true), // xSectorSize
  method([], () => IOCAP_IMMUTABLE, true), // xDeviceCharacteristics
);

/** The name to open a database with. */
export const HTTP_VFS = "http";
const NAME = toCString(HTTP_VFS);
const addressOf = (view: ArrayBufferView) => UnsafePointer.value(UnsafePointer.of(view));

/** `struct sqlite3_vfs`, starting from the default one, which knows time and randomness. */
const VFS = new BigUint64Array(memory(sqlite.sqlite3_vfs_find(null), 18 * 8).slice(0));
new Int32Array(VFS.buffer).set([2, 8, 2048]); // iVersion, szOsFile, mxPathname
VFS.set([
  addressOf(NAME),
  0n, // pAppData
  method(
    ["pointer", "cstring", "pointer", "i32", "pointer"],
    async function xOpen(_, name, file, flags, outFlags) {
      const methods = new BigUint64Array(memory(file, 8)).fill(0n);
      if ((flags & OPEN_MAIN_DB) === 0) return CANTOPEN;
      const [url, signal] = [name!, callSignal()!];
      const { total } = await fetchRange(url, 0, 1, signal);
      signal.throwIfAborted();
      files.set(UnsafePointer.value(file), { url, size: total });
      methods[0] = addressOf(IO_METHODS);
      if (outFlags) new Int32Array(memory(outFlags, 4))[0] = OPEN_READONLY;
      return OK;
    },
  ),
  refuse, // xDelete
  method(["pointer", "pointer", "i32", "pointer"], function xAccess(_, _name, _flags, exists) {
    new Int32Array(memory(exists, 4))[0] = 0;
    return OK;
  }),
  method(["pointer", "cstring", "i32", "pointer"], function xFullPathname(_, name, size, out) {
    new Uint8Array(memory(out, size)).set(toCString(name!));
    return OK;
  }),
], 3);
sqlite.sqlite3_vfs_register(VFS, 0);

/** SQLite keeps the addresses of these, so they must stay reachable. */
export const REGISTERED = [NAME, VFS, IO_METHODS];
