import assert from "node:assert/strict";
import { compileLibrary } from "../scripts/compile.ts";
import { AsyncCallback, dlopen } from "../src/dlopen/mod.ts";
import { compare } from "./support/compare.ts";

const ROUNDS = 50_000;
/** For peers that cross threads, and so take microseconds a round. */
const FEW_ROUNDS = 2000;
const IN_FLIGHT = 1000;

const path = compileLibrary("bench/fixtures/dlopen_loops.c");
const STEP = { parameters: ["i32"], result: "i32" } as const;
const DOUBLE_STEP = { parameters: ["f64"], result: "f64" } as const;
const CHAIN = { parameters: ["function", "i32"], result: "i32" } as const;
const CHAIN_DOUBLES = { ...CHAIN, result: "f64" } as const;
const QSORT = { parameters: ["buffer", "usize", "usize", "function"], result: "void" } as const;
const COMPARE = { parameters: ["pointer", "pointer"], result: "i32" } as const;

const fermata = dlopen(path, {
  chain: { ...CHAIN, suspending: true },
  chain_doubles: { ...CHAIN_DOUBLES, suspending: true },
  successor: { ...STEP, suspending: true },
  ordinarySuccessor: { ...STEP, name: "successor" },
}).symbols;
const fermataLibc = dlopen("libc.so.6", { qsort: { ...QSORT, suspending: true } }).symbols;
const deno = Deno.dlopen(path, {
  chain: CHAIN,
  chain_doubles: CHAIN_DOUBLES,
  successor: STEP,
  nonblockingChain: { ...CHAIN, name: "chain", nonblocking: true },
  nonblockingSuccessor: { ...STEP, name: "successor", nonblocking: true },
}).symbols;
const denoLibc = Deno.dlopen("libc.so.6", { qsort: QSORT }).symbols;

const plain = (value: number) => value + 1;
// deno-lint-ignore require-await
const resolved = async (value: number) => value + 1;
const plainCallback = new AsyncCallback(STEP, plain).pointer;
const resolvedCallback = new AsyncCallback(STEP, resolved).pointer;
const denoCallback = new Deno.UnsafeCallback(STEP, plain).pointer;

/** `chain` in WebAssembly, with its callback imported as `m.f`. */
// deno-fmt-ignore
const CHAIN_WASM = Uint8Array.of(
  0, 97, 115, 109, 1, 0, 0, 0,
  1, 6, 1, 0x60, 1, 0x7f, 1, 0x7f,        // (type (func (param i32) (result i32)))
  2, 7, 1, 1, 109, 1, 102, 0, 0,          // (import "m" "f" (func))
  3, 2, 1, 0, 7, 5, 1, 1, 99, 0, 1,       // (func (export "c") (param $rounds i32)
  10, 26, 1, 24, 1, 1, 0x7f,              //   (local $value i32)
  0x03, 0x40,                             //   (loop
  0x20, 1, 0x10, 0, 0x21, 1,              //     $value = f($value)
  0x20, 0, 0x41, 1, 0x6b, 0x22, 0,        //     $rounds -= 1
  0x0d, 0, 0x0b,                          //     (br_if 0 $rounds))
  0x20, 1, 0x0b,                          //   $value)
);
const jspi = WebAssembly as unknown as {
  Suspending: new (handler: typeof resolved) => WebAssembly.ImportValue;
  promising(exported: unknown): (rounds: number) => Promise<number>;
};
const imports = { m: { f: new jspi.Suspending(resolved) } };
const { instance } = await WebAssembly.instantiate(CHAIN_WASM, imports);
const wasmChain = jspi.promising(instance.exports.c);

const chainOf = (callback: Deno.PointerObject, rounds: number) => async () =>
  assert.equal(await fermata.chain(callback, rounds), rounds);

compare(
  "A C callback with an async handler that is already resolved",
  { operations: ROUNDS, target: 1.5 },
  chainOf(resolvedCallback, ROUNDS),
  { name: "WebAssembly JSPI", run: async () => assert.equal(await wasmChain(ROUNDS), ROUNDS) },
);

compare(
  "The same against a callback from another thread",
  { operations: FEW_ROUNDS, target: 100 },
  chainOf(resolvedCallback, FEW_ROUNDS),
  {
    name: "UnsafeCallback.threadSafe",
    run: async () => {
      const callback = Deno.UnsafeCallback.threadSafe(STEP, plain);
      assert.equal(await deno.nonblockingChain(callback.pointer, FEW_ROUNDS), FEW_ROUNDS);
      callback.close();
    },
  },
);

compare(
  "A C callback with a plain handler",
  { operations: ROUNDS, target: 1 },
  chainOf(plainCallback, ROUNDS),
  { name: "UnsafeCallback", run: () => assert.equal(deno.chain(denoCallback, ROUNDS), ROUNDS) },
);

const doubleCallback = new AsyncCallback(DOUBLE_STEP, plain).pointer;
const denoDoubleCallback = new Deno.UnsafeCallback(DOUBLE_STEP, plain).pointer;
compare("The same from f64 to f64", { operations: ROUNDS }, async () => {
  assert.equal(await fermata.chain_doubles(doubleCallback, ROUNDS), ROUNDS);
}, {
  name: "UnsafeCallback",
  run: () => assert.equal(deno.chain_doubles(denoDoubleCallback, ROUNDS), ROUNDS),
});

const unsorted = Int32Array.from({ length: 2000 }, (_, i) => Math.imul(i, 0x9e3779b9) >> 8);
const valueAt = (pointer: Deno.PointerValue) => new Deno.UnsafePointerView(pointer!).getInt32();
const byValue = (a: Deno.PointerValue, b: Deno.PointerValue) => valueAt(a) - valueAt(b);
const comparer = new AsyncCallback(COMPARE, byValue).pointer;
const denoComparer = new Deno.UnsafeCallback(COMPARE, byValue).pointer;
const count = BigInt(unsorted.length);
compare(
  "qsort with a plain handler, for each element",
  { operations: unsorted.length },
  () => fermataLibc.qsort(unsorted.slice(), count, 4n, comparer),
  { name: "UnsafeCallback", run: () => denoLibc.qsort(unsorted.slice(), count, 4n, denoComparer) },
);

/** Makes calls in `lanes` sequences side by side. */
function callsOf(successor: (value: number) => Promise<number>, lanes: number, each: number) {
  const lane = async () => {
    let value = 0;
    for (let i = 0; i < each; i++) value = await successor(value);
    assert.equal(value, each);
  };
  return async () => void await Promise.all(Array.from({ length: lanes }, lane));
}

compare(
  "A suspending call that never pauses",
  { operations: FEW_ROUNDS, target: 50 },
  callsOf(fermata.successor, 1, FEW_ROUNDS),
  { name: "nonblocking FFI", run: callsOf(deno.nonblockingSuccessor, 1, FEW_ROUNDS) },
);

compare(
  "The same with 1,000 calls in flight",
  { operations: IN_FLIGHT * 10 },
  callsOf(fermata.successor, IN_FLIGHT, 10),
  { name: "nonblocking FFI", run: callsOf(deno.nonblockingSuccessor, IN_FLIGHT, 10) },
);

const onThread = fermata.successor.with({ thread: true });
compare(
  "A call with thread: true, one at a time",
  { operations: FEW_ROUNDS, target: 1 },
  callsOf(onThread, 1, FEW_ROUNDS),
  { name: "nonblocking FFI", run: callsOf(deno.nonblockingSuccessor, 1, FEW_ROUNDS) },
);

compare(
  "The same with 100 calls in flight",
  { operations: 100 * 100, target: 1 },
  callsOf(onThread, 100, 100),
  { name: "nonblocking FFI", run: callsOf(deno.nonblockingSuccessor, 100, 100) },
);

compare("An ordinary call while an AsyncCallback is open", { operations: ROUNDS }, () => {
  let value = 0;
  for (let i = 0; i < ROUNDS; i++) value = fermata.ordinarySuccessor(value);
  assert.equal(value, ROUNDS);
}, {
  name: "Deno.dlopen",
  run: () => {
    let value = 0;
    for (let i = 0; i < ROUNDS; i++) value = deno.successor(value);
    assert.equal(value, ROUNDS);
  },
});
