// ./dlopen, which in this release is for Deno and uses Deno's pointers.

import assert from "node:assert/strict";
import {
  AsyncCallback,
  type AsyncCallbackFunction,
  type AsyncCallbackOptions,
  CallLock,
  callSignal,
  dlopen,
  type DynamicLibrary,
  FermataError,
  type FermataErrorCode,
  type ForeignFunction,
  type ForeignLibraryInterface,
  type ForeignSymbol,
  type ResultWithErrno,
  type SuspendingFunction,
  type SuspendingOptions,
  UnsafeFnPointer,
} from "@fermata/async/dlopen";

const QSORT = {
  parameters: ["buffer", "usize", "usize", "function"],
  result: "void",
  suspending: true,
  stackSize: 1 << 18,
} as const satisfies ForeignFunction;
const SYMBOLS = {
  qsort: QSORT,
  sortNow: { ...QSORT, name: "qsort", suspending: false, stackSize: undefined },
  rmdir: { parameters: ["buffer"], result: "i32", suspending: true },
  labs: { parameters: ["i64"], result: "i64", nonblocking: true },
  div: { parameters: ["i32", "i32"], result: { struct: ["i32", "i32"] }, suspending: true },
  absent: { parameters: [], result: "void", optional: true },
  opterr: { type: "i32" },
} as const satisfies ForeignLibraryInterface;
using libc: DynamicLibrary<typeof SYMBOLS> = dlopen("libc.so.6", SYMBOLS);
const qsort: ForeignSymbol<typeof QSORT> = libc.symbols.qsort;

const COMPARE = { parameters: ["pointer", "pointer"], result: "i32" } as const;
const read = (pointer: Deno.PointerValue) => new Deno.UnsafePointerView(pointer!).getInt32();
const order: AsyncCallbackFunction<typeof COMPARE> = (a, b) => Promise.resolve(read(a) - read(b));
const onFailure: AsyncCallbackOptions<typeof COMPARE> = { onError: 0, cleanup: false };
using compare = new AsyncCallback(COMPARE, order, onFailure);
assert.deepEqual([compare.definition, compare.callback], [COMPARE, order]);
assert.deepEqual([compare.ref(), compare.unref()], [1, 0]);

const lock = new CallLock();
const queued: SuspendingOptions = { lock, stackSize: 1 << 19 };
const values = Int32Array.of(3, 1, 2);
const hold = await lock.acquire({ signal: new AbortController().signal });
const sorting = qsort.with(queued)(values, 3n, 4n, compare.pointer);
assert.deepEqual([lock.locked, ...values], [true, 3, 1, 2]);
hold[Symbol.dispose]();
await sorting;
assert.deepEqual([lock.locked, ...values], [false, 1, 2, 3]);

const rmdir: SuspendingFunction<[Uint8Array<ArrayBuffer>], number> = libc.symbols.rmdir;
const outcome: ResultWithErrno<number> = await rmdir.with({ errno: true })(Uint8Array.of(0));
assert.deepEqual(outcome, { result: -1, errno: 2 });
assert.equal(await libc.symbols.labs(-5n), 5n);
assert.deepEqual([...new Int32Array((await libc.symbols.div(7, 2)).buffer)], [3, 1]);
assert.deepEqual([libc.symbols.absent, libc.symbols.opterr], [null, 1]);

// An ordinary call cannot wait, and takes Deno's own callbacks.
const blocked: FermataErrorCode = "PAUSE_BLOCKED";
assert.throws(
  () => libc.symbols.sortNow(values, 3n, 4n, compare.pointer),
  (error) => error instanceof FermataError && error.code === blocked,
);
const reverse = new Deno.UnsafeCallback(COMPARE, (a, b) => read(b) - read(a));
libc.symbols.sortNow(values, 3n, 4n, reverse.pointer);
assert.deepEqual([...values], [3, 2, 1]);
reverse.close();

// A handler sees its call's signal, and an abort fails the call.
const STEP = { parameters: ["i32"], result: "i32" } as const;
const controller = new AbortController();
let seen: AbortSignal | undefined;
const stuck = AsyncCallback.threadSafe(STEP, () => {
  seen = callSignal();
  return new Promise<number>(() => {});
});
const fromC = new UnsafeFnPointer(stuck.pointer, { ...STEP, suspending: true });
const waiting = fromC.call.with({ signal: controller.signal })(1);
controller.abort(new Error("stop"));
await assert.rejects(waiting, /stop/);
assert.deepEqual([seen?.aborted, callSignal()], [true, undefined]);
stuck.close();

using double = new AsyncCallback(STEP, (n) => 2 * n);
assert.equal(new Deno.UnsafeFnPointer(double.pointer, STEP).call(21), 42);
