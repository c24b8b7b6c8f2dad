// @ts-nocheck: tests are untyped
// Each is the whole of a program. None may rely on what another has set up.

import assert from "node:assert/strict";
import {
  AsyncCallback,
  CallLock,
  callSignal,
  dlopen,
  tailCall,
  UnsafeFnPointer,
  UnsafePointer,
  UnsafePointerView,
} from "../../../src/dlopen/mod.ts";
import { LIBC } from "../../support/libc.ts";

const STEP = { parameters: ["i32"], result: "i32" };
const byte = (pointer) => new UnsafePointerView(pointer).getUint8();
const ascending = (a, b) => byte(a) - byte(b);

async function sort(flags, handler, options) {
  const definition = { parameters: ["pointer", "pointer"], result: "i32" };
  using compare = new AsyncCallback(definition, handler, options);
  using libc = dlopen(LIBC, {
    qsort: { parameters: ["buffer", "usize", "usize", "function"], result: "void", ...flags },
  });
  const items = Uint8Array.of(3, 1, 2);
  await libc.symbols.qsort(items, 3n, 1n, compare.pointer);
  assert.deepEqual([...items], [1, 2, 3]);
}

const later = (a, b) => Promise.resolve(ascending(a, b));

export const FIRST_USES = {
  "a callback in an ordinary call": () => sort({}, ascending),
  "a callback in a nonblocking call": () => sort({ nonblocking: true }, later),
  "a callback in a suspending call": () => sort({ suspending: true }, later),
  "a forgotten flag": () => assert.rejects(sort({}, later), { code: "PAUSE_BLOCKED" }),
  "noReturn": () => assert.rejects(sort({}, () => 0, { noReturn: true }), { code: "NO_RETURN" }),

  "a callback through UnsafeFnPointer"() {
    using next = new AsyncCallback(STEP, (n) => n + +!callSignal().aborted);
    assert.equal(new UnsafeFnPointer(next.pointer, STEP).call(1), 2);
  },

  "tailCall"() {
    using libc = dlopen(LIBC, { abs: STEP });
    using tail = new AsyncCallback(STEP, (n) => tailCall(libc.symbols.abs, n));
    assert.equal(new UnsafeFnPointer(tail.pointer, STEP).call(-3), 3);
  },

  "an UnsafeFnPointer"() {
    assert(new UnsafeFnPointer(UnsafePointer.create(8n), { ...STEP, suspending: true }).call);
  },

  "a pointer and its view"() {
    assert.equal(byte(UnsafePointer.of(Uint8Array.of(7))), 7);
  },

  async "a CallLock"() {
    const lock = new CallLock();
    using _hold = await lock.acquire();
    assert(lock.locked);
  },
};
