// ./dlopen with no API of Deno's, and all that this release adds to it.

import assert from "node:assert/strict";
import {
  AsyncCallback,
  CallLock,
  callSignal,
  dlopen,
  type ForeignStatic,
  type FromNative,
  type FromNativeArguments,
  type LibraryOptions,
  type NativeBigIntType,
  type NativeBytes,
  type NativeNumberType,
  type NativeSignature,
  type NativeStructType,
  type NativeType,
  type PointerObject,
  type PointerValue,
  type TailCall,
  tailCall,
  type ToNative,
  type ToNativeArguments,
  UnsafeFnPointer,
  UnsafePointer,
  type UnsafePointerFunctions,
  UnsafePointerView,
  type UnsafePointerViewConstructor,
} from "@fermata/async/dlopen";

const INT = "i32" satisfies NativeNumberType;
const SIZE = "usize" satisfies NativeBigIntType;
const TEXT = "cstring" satisfies NativeType;
const PAIR = { struct: [INT, INT] } as const satisfies NativeStructType;
const STEP = { parameters: [INT], result: INT } as const satisfies NativeSignature;
const COMPARE = { parameters: ["pointer", "pointer"], result: INT } as const;

const lock = new CallLock();
const options: LibraryOptions = { lock, global: false };
using libc = dlopen("libc.so.6", {
  abs: STEP,
  div: { parameters: [INT, INT], result: PAIR },
  qsort: { parameters: ["buffer", SIZE, SIZE, "function"], result: "void", suspending: true },
  snprintf: { parameters: ["buffer", SIZE, TEXT, "...", INT, TEXT], result: INT },
  strchr: { parameters: [TEXT, INT], result: TEXT, suspending: true },
  opterr: { type: INT } satisfies ForeignStatic,
}, options);
const { abs, div, opterr, qsort, snprintf, strchr } = libc.symbols;

// Values and pointers.
const operands: ToNativeArguments<[typeof INT, typeof INT]> = [7, 2];
const pair: FromNative<typeof PAIR> = div(...operands);
assert.deepEqual([...new Int32Array(pair.buffer), opterr], [3, 1, 1]);
const needle: ToNative<typeof TEXT> = "a=b";
assert.equal(await strchr.with({ lock: null })(needle, 61), "=b");

const bytes: NativeBytes = new Uint8Array(new ArrayBuffer(128));
assert.equal(snprintf(bytes, 128n, "%d %s", 7, "seas"), 6);
const pointers: UnsafePointerFunctions = UnsafePointer;
const View: UnsafePointerViewConstructor = UnsafePointerView;
const start: PointerObject = pointers.of(bytes)!;
const third: PointerValue = pointers.offset(start, 2);
assert(pointers.equals(third, pointers.create(pointers.value(start) + 2n)));
const view: UnsafePointerView = new View(start);
assert.deepEqual([View.getCString(third!), view.getUint8()], ["seas", 55]);

// A handler that awaits, under the library's lock.
const values = Int32Array.of(3, 1, 2);
using compare = new AsyncCallback(
  COMPARE,
  (...args: FromNativeArguments<["pointer", "pointer"]>) => {
    assert(lock.locked && callSignal()?.aborted === false);
    const [a, b] = args.map((pointer) => new View(pointer!).getInt32());
    return Promise.resolve(a - b);
  },
);
await qsort(values, 3n, 4n, compare.pointer);
assert.deepEqual([...values], [1, 2, 3]);

// Tail calls, callbacks that never return, and the results of calls that have failed.
const fromC = (pointer: PointerObject) =>
  new UnsafeFnPointer(pointer, { ...STEP, suspending: true }).call;
using distance = new AsyncCallback(STEP, (n): TailCall => tailCall(abs, n - 10));
assert.equal(await fromC(distance.pointer)(3), 7);
using fatal = new AsyncCallback(STEP, () => 0, { noReturn: true });
await assert.rejects(fromC(fatal.pointer)(0), { code: "NO_RETURN" });
using failing = new AsyncCallback(STEP, () => Promise.reject(new Error("no")), { onError: -1 });
const discarded: number[] = [];
await assert.rejects(fromC(failing.pointer).with({ discard: (n) => discarded.push(n) })(0), /no/);
assert.deepEqual(discarded, [-1]);

// A read that would block the thread for ever, were the call not cooperative.
using io = dlopen("libc.so.6", {
  pipe: { parameters: ["buffer"], result: INT },
  read: { parameters: [INT, "buffer", SIZE], result: "isize", suspending: true },
  write: { parameters: [INT, TEXT, SIZE], result: "isize" },
}, { cooperative: true });
const ends = new Int32Array(2);
assert.equal(io.symbols.pipe(ends), 0);
const reading = io.symbols.read(ends[0], bytes, 128n);
assert.deepEqual([io.symbols.write(ends[1], "hi", 2n), await reading], [2n, 2n]);
