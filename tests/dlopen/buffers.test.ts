// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import { stats } from "../../mod.ts";
import { AsyncCallback, CallLock, dlopen, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { afterCollection, sleep } from "../support/resources.ts";
import { gate, newerDeno, ordinary, step, suspending, transfer } from "./support.ts";

const DETACHED = {
  code: "BUFFER_DETACHED",
  message: /fill_after: a buffer argument was transferred/,
};

test("C works on the caller's own memory, whatever kind of view it is", async () => {
  using seven = step(() => sleep(1, 7));
  for (const buffer of [new ArrayBuffer(8), new SharedArrayBuffer(8, { maxByteLength: 16 })]) {
    for (const view of [buffer, new DataView(buffer, 2), new Int16Array(buffer, 4, 1)]) {
      const expected = new Uint8Array(8).fill(7, view.byteOffset ?? 0, (view.byteOffset ?? 0) + 2);
      new Uint8Array(buffer).fill(0);
      await suspending.fill_after(seven.pointer, view, 2);
      assert.deepEqual([...new Uint8Array(buffer)], [...expected]);
    }
  }
  assert.equal(await suspending.fill_after(seven.pointer, null, 0), 0);
});

test("a buffer has one address, which is null if it is empty", () => {
  using libc = dlopen(LIBC, {
    memset: { parameters: ["buffer", "i32", "usize"], result: "pointer" },
  });
  const addressesOf = (buffer) =>
    [UnsafePointer.of(buffer), libc.symbols.memset(buffer, 0, 0n)].map(UnsafePointer.value);
  assert.deepEqual(addressesOf(new Uint8Array(0)), [0n, 0n]);
  // A runtime may keep a small array inside its heap until its `buffer` is asked for.
  const small = new Uint8Array(4);
  const [address] = addressesOf(small);
  assert.deepEqual(addressesOf(small.buffer), [address, address]);
  assert.deepEqual(addressesOf(small.subarray(3)), [address + 3n, address + 3n]);
});

test("so has a SharedArrayBuffer", newerDeno("takes only a view of one"), () => {
  const shared = new SharedArrayBuffer(4);
  assert(UnsafePointer.equals(UnsafePointer.of(shared), UnsafePointer.of(new Int8Array(shared))));
});

test("a buffer that is dropped stays alive until the call ends", async () => {
  const size = 1 << 20;
  let watched;
  const lend = () => {
    const bytes = new Uint8Array(size).fill(3);
    watched = new WeakRef(bytes.buffer);
    return bytes;
  };
  using collecting = step(async () => {
    for (let i = 0; i < 3; i++) await sleep(1).then(() => gc());
    return watched.deref() ? 0 : assert.fail("collected");
  });
  assert.equal(await suspending.fill_after(collecting.pointer, lend(), size), 3 * size);
  await afterCollection(() => watched.deref() === undefined);
});

test("a resizable or transferred buffer is refused", async () => {
  const resizable = new ArrayBuffer(8, { maxByteLength: 16 });
  for (const buffer of [resizable, new Uint8Array(resizable)]) {
    await assert.rejects(suspending.fill_after(null, buffer, 8), /TypeError: .* not be resizable/);
  }
  const gone = new Uint8Array(8);
  transfer(gone.buffer);
  await assert.rejects(suspending.fill_after(null, gone, 8), /TypeError: .* been transferred/);
});

for (
  const [name, take] of Object.entries({
    "a plain handler": (buffer) => transfer(buffer),
    "an async handler": (buffer) => sleep(1).then(() => transfer(buffer)),
    "a handler that then throws": (buffer) => structuredClone(0, { transfer: [buffer] }).no.field,
  })
) {
  test(`C does not go on when ${name} transfers a buffer`, async () => {
    const [entries, { abandoned }] = [ordinary.count_entries(), stats()];
    const buffer = new ArrayBuffer(1 << 24);
    const lock = new CallLock();
    using thief = step(() => take(buffer));
    const call = suspending.fill_after.with({ lock })(thief.pointer, buffer, buffer.byteLength);
    await assert.rejects(call, name.endsWith("throws") ? TypeError : DETACHED);
    assert.deepEqual([ordinary.count_entries(), lock.locked], [entries, false]);
    assert.deepEqual([stats().paused, stats().abandoned], [0, abandoned + 1]);
  });
}

test("a call does not start if its buffer was transferred while it queued", async () => {
  const lock = new CallLock();
  using unused = gate();
  const buffer = new ArrayBuffer(8);
  const hold = await lock.acquire();
  const call = suspending.fill_after.with({ lock })(unused.pointer, buffer, 8);
  transfer(buffer);
  hold[Symbol.dispose]();
  await assert.rejects(call, DETACHED);
  assert.deepEqual(unused.waiting, []);
});

test("a buffer from another context is watched like any other", async () => {
  const bytes = runInNewContext("new Uint8Array(8)");
  using thief = step(() => transfer(bytes.buffer));
  await assert.rejects(suspending.fill_after(thief.pointer, bytes, 0), DETACHED);
});

test("a buffer that is a callback's onError lives as long as the callback", async () => {
  let watched;
  const open = () => {
    const onError = new Uint8Array(100);
    watched = new WeakRef(onError.buffer);
    return new AsyncCallback({ parameters: [], result: "buffer" }, assert.fail, { onError });
  };
  using _callback = open();
  await sleep(1).then(() => gc());
  assert(watched.deref());
});
