// A read-only SQLite VFS whose files are URLs. Each read is an HTTP range request.

import { array, AsyncCallback, callSignal, out, struct } from "@fermata/async/dlopen";
import { UnsafePointer, UnsafePointerView } from "@fermata/async/dlopen";
import type { AsyncCallbackFunction, NativeType, PointerValue } from "@fermata/async/dlopen";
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

/** The fields of a struct that are functions, by their names. */
const functions = <Name extends string>(...names: Name[]) =>
  Object.fromEntries(names.map((name) => [name, "function"])) as Record<Name, "function">;

const File = struct({ pMethods: "buffer" });
const IoMethods = struct({
  iVersion: "i32",
  ...functions("xClose", "xRead", "xWrite", "xTruncate", "xSync", "xFileSize", "xLock", "xUnlock"),
  ...functions("xCheckReservedLock", "xFileControl", "xSectorSize", "xDeviceCharacteristics"),
});
const Vfs = struct({
  ...{ iVersion: "i32", szOsFile: "i32", mxPathname: "i32" },
  ...{ pNext: "pointer", zName: "cstring", pAppData: "pointer" },
  ...functions("xOpen", "xDelete", "xAccess", "xFullPathname", "xDlOpen", "xDlError", "xDlSym"),
  ...functions("xDlClose", "xRandomness", "xSleep", "xCurrentTime", "xGetLastError"),
  xCurrentTimeInt64: "function",
});

/** The open files, by the address of their `sqlite3_file`. */
const files = new Map<bigint, { url: string; size: number }>();
const fileAt = (file: PointerValue) => files.get(UnsafePointer.value(file))!;

/** A method that returns an SQLite code. It is never freed. */
function method<const Parameters extends readonly NativeType[]>(
  parameters: Parameters,
  handler: AsyncCallbackFunction<{ parameters: Parameters; result: "i32" }>,
  cleanup = false,
): PointerValue {
  const options = { onError: IOERR, cleanup };
  return new AsyncCallback({ parameters, result: "i32" }, handler, options).pointer;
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

/** The name to open a database with. */
export const HTTP_VFS = "http";
/** SQLite keeps the addresses of these, so they must stay reachable. */
export const [VFS, IO_METHODS] = [new Uint8Array(Vfs.size), new Uint8Array(IoMethods.size)];

IoMethods.write(IO_METHODS, {
  iVersion: 1,
  xClose: method(["pointer"], (file) => (files.delete(UnsafePointer.value(file)), OK), true),
  xRead: method(["pointer", "pointer", "i32", "i64"], async (file, target, size, offset) => {
    const [{ url, size: end }, signal] = [fileAt(file), callSignal()!];
    const bytes = offset < end ? (await fetchRange(url, Number(offset), size, signal)).bytes : [];
    // If the call was aborted, C has resumed without this handler, and may have freed `target`.
    signal.throwIfAborted();
    new Uint8Array(UnsafePointerView.getArrayBuffer(target!, size)).fill(0).set(bytes);
    return bytes.length < size ? IOERR_SHORT_READ : OK;
  }),
  xFileSize: method(["pointer", out("i64")], (file) => [OK, BigInt(fileAt(file).size)]),
  ...{ xWrite: refuse, xTruncate: refuse, xCheckReservedLock: refuse },
  ...{ xSync: succeed, xLock: succeed, xUnlock: succeed },
  xFileControl: method([], () => NOTFOUND, true),
  xSectorSize: method([], () => 512, true),
  xDeviceCharacteristics: method([], () => IOCAP_IMMUTABLE, true),
});

Vfs.write(VFS, {
  // Time and randomness come from the default VFS.
  ...Vfs.read(sqlite.sqlite3_vfs_find(null)!),
  ...{ iVersion: 2, szOsFile: File.size, mxPathname: 2048, zName: HTTP_VFS, pAppData: null },
  xOpen: method(["pointer", "cstring", "pointer", "i32", out("i32")], async (_, url, file, how) => {
    File.write(file!, { pMethods: null });
    if ((how & OPEN_MAIN_DB) === 0) return CANTOPEN;
    const signal = callSignal()!;
    const { total } = await fetchRange(url!, 0, 1, signal);
    signal.throwIfAborted();
    files.set(UnsafePointer.value(file), { url: url!, size: total });
    File.write(file!, { pMethods: IO_METHODS });
    return [OK, OPEN_READONLY];
  }),
  xDelete: refuse,
  xAccess: method(["pointer", "pointer", "i32", out("i32")], () => [OK, 0]),
  xFullPathname: method(["pointer", "cstring", "i32", "pointer"], (_, name, size, target) => {
    array("char", size).write(target!, name!);
    return OK;
  }),
});
sqlite.sqlite3_vfs_register(VFS, 0);
