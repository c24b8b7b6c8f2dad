// @ts-nocheck: tests are untyped
// Descriptors, in each kind of call.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import {
  AsyncCallback,
  CallThread,
  inout,
  list,
  out,
  owned,
  ref,
  struct,
  tailCall,
  UnsafeFnPointer,
} from "../../src/dlopen/mod.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { bind, counters, Node, Options } from "./described.ts";
import { captureErrors, gate, step, transfer } from "./support.ts";

const KINDS = {
  ordinary: {},
  nonblocking: { nonblocking: true },
  fiber: { suspending: true },
  "pooled thread": { suspending: true, thread: true },
  CallThread: { suspending: true, thread: new CallThread() },
};
const Text = owned("cstring", "release");
const leaf = (value) => ({ value, left: null, right: null });

for (const [kind, flags] of Object.entries(KINDS)) {
  const c = (name, parameters, result) => bind(name, { parameters, result, ...flags });
  const echo = (type) => c("identity", [type], type);
  const configure = c("configure", [Options], "i32");
  const copyTwice = c("copy_twice", ["cstring", "function", out(Text)], Text);
  const rejects = (call, expected) => assert.rejects(async () => await call(), expected);

  test(`${kind}: strings, lists and trees come back as they went`, async () => {
    for (const type of ["wstring", "utf16"]) {
      for (const text of ["", "é😀", "long ".repeat(5000), null]) {
        assert.equal(await echo(type)(text), text);
      }
    }
    assert.equal(await c("wide_length", ["wstring"], "usize")("héllo"), 5n);
    assert.equal(await c("negate", ["long"], "long")(5n), -5n);
    for (const words of [[], ["a", "", "é"], null]) {
      assert.deepEqual(await echo(list("cstring"))(words), words);
    }
    const pairs = [{ key: "a", value: 0 }, { key: null, value: 2 }];
    assert.deepEqual(await echo(list(struct({ key: "cstring", value: "u8" })))(pairs), pairs);
    assert.deepEqual(
      await echo(ref(Node))({ value: 1, right: { left: { value: 3 } } }),
      { value: 1, left: null, right: { value: 0, left: leaf(3), right: null } },
    );
  });

  test(`${kind}: a wrong field is named by its path before any C runs`, async () => {
    const before = counters.count_entries();
    const faults = [
      [{ retry: { count: 256 } }, /Argument 1 of configure, at retry\.count, must be an integer/],
      [{ retry: { cuont: 1 } }, /at retry\.cuont, is not a field/],
      [{ retry: { label: "four" } }, /at retry\.label, must fit in 4 bytes, but needs 5/],
      [{ name: "a\0b" }, /at name, must be a string with no NUL/],
      [{ step: () => 1 }, /at step, must be a pointer/],
      [Promise.resolve({}), /must be an object of fields/],
      [counters.origin, /must be an object of fields/],
    ];
    for (const [value, message] of faults) {
      await rejects(() => configure(value), { name: "TypeError", message });
    }
    assert.equal(counters.count_entries(), before);
  });

  test(`${kind}: a getter can neither disturb its call nor take from it unnoticed`, async () => {
    const add = c("add_both", [ref(Node), ref(Node)], "i32");
    const inner = [];
    const meddling = new Proxy({ value: 20 }, {
      get: (target, key) => (inner.push(add(leaf(100), leaf(200))), target[key]),
    });
    assert.equal(await add(leaf(1), meddling), 21);
    assert.deepEqual(await Promise.all(inner), [300, 300, 300]);

    const bytes = new Uint8Array(100);
    const taking = (take) => ({
      get value() {
        return take() ?? 0;
      },
    });
    for (const first of ["buffer", ref("buffer")]) {
      const own = bytes.slice();
      const call = c("add_both", [first, ref(Node)], "i32");
      await rejects(() => call(own, taking(() => transfer(own.buffer))), /transferred/);
    }
    const callback = step(() => 0);
    const call = c("add_both", [ref("function"), ref(Node)], "i32");
    await rejects(() => call(callback.pointer, taking(() => callback.close())), /closed/);
  });

  test(`${kind}: what a result points to is read before its thread goes on`, async () => {
    const find = c("thread_node", ["i32"], ref(Node));
    const numbers = Array.from({ length: 200 }, (_, number) => number);
    assert.deepEqual(await Promise.all(numbers.map((it) => find(it))), numbers.map(leaf));
  });

  test(`${kind}: what is owned is freed once, also when the call fails`, async () => {
    using _printed = captureErrors();
    const before = counters.count_frees();
    const freed = () => counters.count_frees() - before;
    assert.deepEqual(await copyTwice("é", null), ["é", "é"]);
    await rejects(() => copyTwice("é", null, []), /takes 2 arguments, not 3/);
    assert.equal(freed(), 2);
    using failing = step(() => throwError("no"));
    await (async () => await copyTwice("a", failing.pointer))().catch(() => {});
    assert.equal(freed(), 4);
    using leaving = step(() => throwError("no"), { noReturn: true });
    await rejects(() => copyTwice("a", leaving.pointer), /no/);
    assert.equal(freed(), 5);
  });

  test(`${kind}: a handler gets, gives and fills in described values`, async () => {
    const ask = c("ask", ["function"], "i32");
    const ASK = { parameters: [out("cstring"), inout("i32"), ref(Node)], result: "i32" };
    const later = (value) => kind === "ordinary" ? value : sleep(1, value);
    using answer = new AsyncCallback(ASK, (total, node) => later([node.value, "abc", 2 * total]));
    assert.equal(await ask(answer.pointer), 1 + 3 + 200);
    using bare = new AsyncCallback(ASK, () => later(7));
    assert.equal(await ask(bare.pointer), 107);

    const follow = c("follow", ["function"], "i32");
    const FIND = { parameters: ["i32"], result: ref(Node) };
    using find = new AsyncCallback(FIND, (value) => later({ value }));
    assert.equal(await follow(find.pointer), 3);
    const identity = echo(ref(Node));
    using tail = new AsyncCallback(FIND, () => later(tailCall(identity, { value: 4 })));
    assert.equal(await follow(tail.pointer), 4);

    const { call } = new UnsafeFnPointer(answer.pointer, { ...ASK, ...flags });
    assert.deepEqual(await call(4, { value: 6 }), [6, "abc", 8]);
  });

  if (!flags.suspending) continue;

  test(`${kind}: a call's memory outlasts a pause, and its buffers are watched`, async () => {
    using paused = gate();
    const pause = async (bytes) => {
      const call = configure({ name: "x".repeat(5000), step: paused.pointer, bytes });
      while (paused.waiting.length === 0) await sleep(1);
      globalThis.gc?.();
      return { call, resume: paused.waiting.pop().resolve };
    };
    const bytes = new Uint8Array(100);
    const kept = await pause(bytes);
    kept.resume(1);
    assert.deepEqual([await kept.call, bytes[0]], [5001, 9]);
    const lost = await pause(bytes);
    lost.resume(transfer(bytes.buffer));
    await assert.rejects(lost.call, { code: "BUFFER_DETACHED" });
    const resizable = new ArrayBuffer(8, { maxByteLength: 16 });
    await assert.rejects(configure({ bytes: resizable }), /resizable/);
  });

  test(`${kind}: an aborted call frees what it owns, with a discard or without`, async () => {
    const discarded = [];
    for (const discard of [undefined, (it) => discarded.push(it)]) {
      using paused = gate();
      const [before, controller] = [counters.count_frees(), new AbortController()];
      const call = copyTwice.with({ signal: controller.signal, discard })("a", paused.pointer);
      while (paused.waiting.length === 0) await sleep(1);
      controller.abort();
      await assert.rejects(call, { name: "AbortError" });
      assert.equal(counters.count_frees() - before, 2);
    }
    assert.deepEqual(discarded, [["a", "a"]]);
  });
}

test("a failed handler gives C its onError, and none of its outs", () => {
  const FIND = { parameters: ["i32"], result: ref(Node) };
  using find = new AsyncCallback(FIND, () => ({ value: "3" }), { onError: { value: -1 } });
  const follow = bind("follow", { parameters: ["function"], result: "i32" });
  assert.throws(() => follow(find.pointer), /handler returns, at value, must be an integer/);

  const FILL = { parameters: [out("i32"), out("i32")], result: "void" };
  using fill = new AsyncCallback(FILL, () => [undefined, 1, "2"]);
  const { call } = new UnsafeFnPointer(fill.pointer, { ...FILL, parameters: ["buffer", "buffer"] });
  const target = new Int32Array(1);
  assert.throws(() => call(target, target), /\[2\] must be an integer/);
  assert.equal(target[0], 0);
});

test("a tail call is refused if nothing would free what it gives", () => {
  const copy = bind("copy_once", { parameters: ["cstring"], result: Text });
  const VOID = { parameters: [], result: "void" };
  using dropping = new AsyncCallback(VOID, () => tailCall(copy, "a"));
  assert.throws(new UnsafeFnPointer(dropping.pointer, VOID).call, /nothing would free/);
  using passing = new AsyncCallback({ ...VOID, result: "pointer" }, () => tailCall(copy, "a"));
  const { call } = new UnsafeFnPointer(passing.pointer, {
    ...VOID,
    result: owned("cstring", "free"),
  });
  assert.equal(call(), "a");
});
