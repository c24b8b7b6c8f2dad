// @ts-nocheck: tests are untyped
// Each type is checked in the same way on every kind of call, even if a value has getters.

import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { passScenario } from "../support/scenario.ts";
import {
  captureErrors,
  libraryPath,
  nonblocking,
  open,
  ordinary,
  STEP,
  step,
  suspending,
  transfer,
} from "./support.ts";

const SCENARIOS = new URL("scenarios/arguments.ts", import.meta.url);
const KINDS = { ordinary, suspending, nonblocking };

test("every kind of call takes and refuses the same values, hot or cold", () =>
  passScenario(SCENARIOS, "one rule"));

test("no getter of a buffer or a pointer runs while it is converted", async () => {
  using zero = step(() => 0);
  const trap = { get: () => assert.fail("a getter ran") };
  const traps = { buffer: trap, byteOffset: trap, byteLength: trap, length: trap, resizable: trap };
  for (const symbols of Object.values(KINDS)) {
    for (const View of [Uint8Array, Int8Array, DataView]) {
      const { buffer } = Uint8Array.of(9, 1, 2);
      const view = Object.defineProperties(new View(buffer, 1), traps);
      Object.defineProperties(buffer, traps);
      assert.equal(await symbols.fill_after(zero.pointer, view, 2), 3);
    }
    const proxy = new Proxy(new ArrayBuffer(256), {});
    await assert.rejects(async () => await symbols.store(new Proxy(zero.pointer, {})), TypeError);
    await assert.rejects(async () => await symbols.copy_seen(proxy), TypeError);
  }
});

test("a struct cannot lie about its length", () => {
  using libc = dlopen(LIBC, { abs: { parameters: [{ struct: ["i32"] }], result: "i32" } });
  const short = Object.defineProperty(new Uint8Array(1), "length", { value: 4 });
  assert.throws(() => libc.symbols.abs(short), /struct's 4 bytes, not 1/);
});

test("a buffer of another realm is taken", async () => {
  using zero = step(() => 0);
  for (const symbols of Object.values(KINDS)) {
    const buffer = runInNewContext("Uint8Array.of(5).buffer");
    assert.equal(await symbols.fill_after(zero.pointer, buffer, 1), 5);
  }
});

test("a closed callback is refused by every kind of call", async () => {
  const closed = step((n) => n);
  closed.close();
  for (const { store } of Object.values(KINDS)) {
    await assert.rejects(async () => await store(closed.pointer), /TypeError: .* has been closed/);
  }
});

for (const [kind, symbols] of Object.entries({ ordinary, nonblocking })) {
  test(`C does not go on in a ${kind} call whose handler takes a buffer away`, async () => {
    const size = 1 << 24;
    for (const take of [transfer, (buffer) => buffer.resize(size - 1) ?? 0]) {
      const entries = ordinary.count_entries();
      const buffer = new ArrayBuffer(size, { maxByteLength: size });
      using thief = step(() => take(buffer));
      await assert.rejects(async () => await symbols.fill_after(thief.pointer, buffer, size), {
        code: "BUFFER_DETACHED",
        message: /fill_after/,
      });
      assert.equal(ordinary.count_entries(), entries);
    }
  });
}

test("a misspelt key gets one warning, which names the nearest right one", () => {
  using printed = captureErrors("warn");
  for (let i = 0; i < 2; i++) {
    dlopen(libraryPath, { fire_stored: { ...STEP, suspend: true } }, { coperative: true });
    dlopen(libraryPath, { answer: { type: "i32", optionl: true } });
    dlopen(libraryPath, { fire_stored: { ...STEP, thread: true } });
    suspending.apply.with({ abortSignal: undefined, stacksize: 1 });
    step(() => 0, { onerror: 1 }).close({ nwo: true });
  }
  open({ suspending: true, thread: false, optional: true, stackSize: 1 << 20 });
  assert.deepEqual(printed.errors.map((line) => line.replace("fermata: ", "")), [
    '"coperative" in the options of dlopen is ignored; did you mean "cooperative"?',
    '"suspend" in the declaration of fire_stored is ignored; did you mean "suspending"?',
    '"optionl" in the declaration of answer is ignored; did you mean "optional"?',
    '"thread" in the declaration of fire_stored is ignored without "suspending: true"',
    '"abortSignal" in the options of with() is ignored; did you mean "signal"?',
    '"stacksize" in the options of with() is ignored; did you mean "stackSize"?',
    '"onerror" in the options of an AsyncCallback is ignored; did you mean "onError"?',
    '"nwo" in the options of close() is ignored; did you mean "now"?',
  ]);
});
