// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncCallback, dlopen, UnsafeFnPointer, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { APPLY, DENOS_FFI, libraryPath, ordinary, STEP, step, suspending } from "./support.ts";

const WRONG = {
  i8: [1n, 0.5],
  u8: [-1, "1"],
  i32: [2 ** 31, NaN, null, undefined],
  u32: [2 ** 32, true],
  i64: ["1", 0.5],
  usize: [null],
  f32: [1n],
  f64: ["1"],
  bool: [1],
  pointer: [0, 1n, undefined, {}, new Uint8Array(8)],
  function: [() => 0, 0, undefined, {}],
  buffer: ["text", [1], undefined, UnsafePointer.create(8n)],
};

test("arguments of the wrong type are refused before any C runs", async () => {
  const pair = { struct: ["i32", "i32"] };
  const cases = [...Object.entries(WRONG), [pair, [null, {}, new Uint8Array(7)]]];
  for (const [type, values] of cases) {
    const definition = { parameters: ["i32", type], result: "void" };
    using target = new AsyncCallback(definition, () => assert.fail("C ran"));
    const { call } = new UnsafeFnPointer(target.pointer, { ...definition, suspending: true });
    for (const value of values) {
      await assert.rejects(call(0, value), /^TypeError: Argument 2 of the function pointer must/);
    }
  }
});

test("so is the wrong number of them", async () => {
  using next = step((n) => n);
  const entries = ordinary.count_entries();
  await assert.rejects(suspending.apply(next.pointer), /TypeError: apply takes 2 arguments, not 1/);
  await assert.rejects(suspending.apply(next.pointer, 1, 2), /TypeError: .* not 3/);
  assert.equal(ordinary.count_entries(), entries);
});

test("a Deno.UnsafeCallback is refused wherever a fiber could reach it", DENOS_FFI, async () => {
  const unsafe = new Deno.UnsafeCallback(STEP, (n) => n);
  const refusal = /TypeError: .* must be an AsyncCallback/;
  await assert.rejects(suspending.apply(unsafe.pointer, 1), refusal);
  assert.throws(() => new UnsafeFnPointer(unsafe.pointer, { ...STEP, suspending: true }), refusal);

  const definition = { parameters: [], result: "function" };
  using factory = new AsyncCallback(definition, () => unsafe.pointer);
  const { call } = new UnsafeFnPointer(factory.pointer, { ...definition, suspending: true });
  await assert.rejects(call(), refusal);
  assert.equal(ordinary.apply(unsafe.pointer, 1), 1);
  unsafe.close();
});

test("a library's function, a copied pointer and a marker such as -1 are accepted", async () => {
  using libc = dlopen(LIBC, { abs: { type: "pointer" } });
  assert.equal(await suspending.apply(libc.symbols.abs, -3), 3);

  const definition = { parameters: [{ struct: ["f64"] }], result: "void" };
  using viaLibffi = new AsyncCallback(definition, (n) => n);
  await suspending.store(UnsafePointer.create(UnsafePointer.value(viaLibffi.pointer)));
  await suspending.store(UnsafePointer.create(2n ** 64n - 1n));
});

test("a closed callback is refused", async () => {
  const closed = step((n) => n);
  closed.close();
  closed.close();
  await assert.rejects(suspending.apply(closed.pointer, 1), /TypeError: .* has been closed/);
  assert.equal(closed.ref(), 0);
});

test("bad declarations are refused", () => {
  const cyclic = { struct: [] };
  cyclic.struct.push(cyclic);
  for (
    const [change, expected] of [
      [{ parameters: undefined }, /TypeError: The parameters of apply must be an array/],
      [{ parameters: ["int"] }, /TypeError: A type of apply must be a native type, not "int"/],
      [{ parameters: ["void"] }, /TypeError: .* not "void"/],
      [{ result: undefined }, /TypeError: .* not undefined/],
      [{ result: { struct: [] } }, /TypeError: .* must have a field/],
      [{ result: cyclic }, /TypeError: .* must not contain itself/],
      [{ result: { struct: Array(4097).fill("u64") } }, /RangeError: .* 32768 bytes/],
      [{ nonblocking: true }, /TypeError: .* both suspending and nonblocking/],
      [{ suspending: "yes" }, /TypeError: suspending must be a boolean/],
      [{ stackSize: 1 }, /RangeError: stackSize/],
    ]
  ) {
    const apply = { ...APPLY, suspending: true, ...change };
    assert.throws(() => dlopen(libraryPath, { apply }), expected);
  }
  assert.throws(() => dlopen(libraryPath), /TypeError: symbols must be an object/);
  for (const pointer of [null, undefined, 1n]) {
    assert.throws(
      () => new UnsafeFnPointer(pointer, { ...STEP, suspending: true }),
      /TypeError: pointer/,
    );
  }
});

test("bad options are refused", () => {
  assert.throws(() => new AsyncCallback(STEP), /TypeError: callback must be a function/);
  assert.throws(() => new AsyncCallback(undefined, () => 0), /TypeError: The parameters/);
  assert.throws(() => step(() => 0, { onError: "bad" }), /TypeError: onError must be/);
  assert.throws(() => step(() => 0, { cleanup: 1 }), /TypeError: cleanup must be/);
  assert.throws(() => step(() => 0, { noReturn: 1 }), /TypeError: noReturn must be/);
  for (const name of ["lock", "global"]) {
    assert.throws(() => dlopen(libraryPath, {}, { [name]: 1 }), new RegExp(`TypeError: ${name}`));
  }
  for (const name of ["signal", "lock", "errno", "stackSize"]) {
    assert.throws(() => suspending.apply.with({ [name]: {} }), new RegExp(`TypeError: ${name}`));
  }
});
