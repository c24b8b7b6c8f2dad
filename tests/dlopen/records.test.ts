// @ts-nocheck: tests are untyped
// What descriptors do that is the same in every kind of call.

import assert from "node:assert/strict";
import {
  anonymous,
  array,
  AsyncCallback,
  bits,
  enumeration,
  list,
  opaque,
  out,
  owned,
  ref,
  struct,
  union,
  UnsafePointer,
  UnsafePointerView,
} from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { bind, counters, Node, Options } from "./described.ts";

const echo = (type) => bind("identity", { parameters: [type], result: type });

test("a variable has the value of its descriptor", () => {
  const origin = { value: 5, left: null, right: null };
  assert.deepEqual(bind("origin", { type: Node }), origin);
  assert.deepEqual(bind("first", { type: ref(Node) }), origin);
  assert(UnsafePointer.equals(bind("first", { type: opaque("node") }), counters.origin));
  assert.deepEqual(bind("palette", { type: list("cstring") }), ["red", "green"]);
  assert.deepEqual(bind("colours", { type: array("cstring", 3) }), ["red", "green", null]);
  assert.equal(bind("greeting", { type: "wstring" }), "hé");
  assert.equal(bind("origin", { type: enumeration("i32", { five: 5 }) }), 5);
});

test("cycles and deep nesting are refused, and what is shared is copied once", () => {
  const identity = echo(ref(Node));
  const ring = { value: 1 };
  ring.right = { left: ring };
  assert.throws(() => identity(ring), { name: "TypeError", message: /right\.left.*points back/ });
  assert.throws(() => bind("loop", { type: Node }), /loop, at left\.left, points back/);

  const chain = (length, link) => Array.from({ length }).reduce(link, null);
  assert.equal(identity(chain(257, (left) => ({ left, value: 2 }))).value, 2);
  assert.throws(() => identity(chain(258, (left) => ({ left }))), /more than 256 pointers deep/);
  const { left, right } = identity(chain(200, (it) => ({ left: it, right: it }))).left;
  assert(left === right);
});

test("read and write work on bytes and at pointers, and a wrong value changes nothing", () => {
  const Point = struct({ x: "i16", constructor: "u8", path: array("f32", 2) });
  const bytes = new Uint8Array(Point.size + 1).subarray(1);
  const pointer = UnsafePointer.of(bytes);
  Point.write(bytes, { x: -2, constructor: 1, path: Float32Array.of(0.5) });
  assert.deepEqual(Point.read(pointer), { x: -2, constructor: 1, path: [0.5, 0] });
  Point.write(pointer, { x: 3 });
  assert.throws(() => Point.write(bytes, { x: 4, path: [1, 2, 3] }), /at most 2 elements, not 3/);
  assert.throws(() => Point.write(bytes, { x: 4, path: [1, "2"] }), /at path\[1\], must be/);
  assert.deepEqual(Point.read(bytes), { x: 3, constructor: 0, path: [0, 0] });
  assert.throws(() => Point.read(bytes.subarray(1)), /must have 12 bytes, not 11/);
  assert.throws(() => Point.read(null), TypeError);
  assert.deepEqual(echo(ref(Point))(pointer), Point.read(bytes));
});

test("a string that is written lives as long as the buffer, and is refused behind a pointer", () => {
  const [bytes, name] = [new Uint8Array(Options.size), "x".repeat(1 << 20)];
  Options.write(bytes, { name });
  globalThis.gc?.();
  assert(Options.read(bytes).name === name);
  assert.throws(() => Options.write(UnsafePointer.of(bytes), { name }), /nothing would keep the/);
});

test("a union follows no pointer, and takes members that agree", () => {
  const Value = union({ isSet: "bool", ratio: "f32", text: "cstring", count: "u64" });
  const bytes = new Uint8Array(8);
  Value.write(bytes, { text: "abc" });
  assert.equal(UnsafePointerView.getCString(Value.read(bytes).text), "abc");
  const identity = echo(ref(Value));
  const value = identity({ count: 0x7fc00002n });
  assert.equal(identity({ ...value }).count, 0x7fc00002n);
  const Words = union({ short: array("char", 2), long: array("char", 8) });
  const words = { short: "ab", long: "abc" };
  assert.deepEqual(echo(ref(Words))(words), words);
  assert.throws(() => identity({ ...value, count: 1n }), /disagree; give only one of/);
});

test("a list refuses what would end it early, unless it is counted", () => {
  assert.throws(() => echo(list("cstring"))(["a", null, "b"]), /at \[1\], is null or zero/);
  const parameters = [list("cstring", { terminated: false })];
  const counted = bind("identity", { parameters, result: ref(array("cstring", 3)) });
  assert.deepEqual(counted(["a", null, "b"]), ["a", null, "b"]);
});

test("a descriptor is refused where it has no meaning", () => {
  const Text = owned("cstring", "free");
  const declare = (parameter, result = "void") =>
    bind("identity", { parameters: [parameter], result });
  const faults = [
    [() => struct({ a: out("i32") }), /field a .*only for a parameter/],
    [() => struct({ a: Text }), /only for a function's result/],
    [() => struct({ a: "int" }), /field a must be the name of a type/],
    [() => struct({ a: "u8", _: anonymous(union({ a: "u8" })) }), /Two fields are named a/],
    [() => union({ a: "f64", _: anonymous(bits("u8", 0)) }), /zero-width bit-field/],
    [() => bits("u8", 9), /from 0 to 8/],
    [() => enumeration("u8", { big: 256 }), /member big/],
    [() => owned("pointer", "free"), /one that is copied/],
    [() => declare(Text), /only for a function's result/],
    [() => declare(bits("u8", 1)), /only for a field/],
    [() => declare(array("u8", 1)), /use ref\(\) or out\(\)/],
    [() => declare(struct({ a: array("u8", 40_000) })), /fit in 32768 bytes/],
    [() => declare({ struct: [Node] }), /declare it with struct\(\)/],
    [() => declare("pointer", out("i32")), /only for a parameter/],
    [() => declare("pointer", owned("cstring", "absent")), { code: "SYMBOL_NOT_FOUND" }],
    [() => new AsyncCallback({ parameters: [], result: Text }, () => ""), /a function's result/],
  ];
  for (const [action, expected] of faults) assert.throws(action, expected);
});

test("writing an array's first element keeps the strings of the others", () => {
  const Item = struct({ name: "cstring" });
  const Pair = array(Item, 2);
  const [bytes, long] = [new Uint8Array(Pair.size), "b".repeat(200_000)];
  Pair.write(bytes, [{ name: null }, { name: long }]);
  Item.write(bytes, { name: "c" });
  for (let i = 0; i < 8; i++) {
    Item.write(new Uint8Array(Item.size), { name: "x".repeat(200_000) });
    globalThis.gc?.();
  }
  assert(Pair.read(bytes)[1].name === long);
});
