// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncCallback, dlopen, tailCall, UnsafeFnPointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { needs } from "../support/packages.ts";
import { sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { JUMPS, openJumps } from "./jumps.ts";
import { gate, open, ordinary, seenByC, STEP, step, suspending, transfer } from "./support.ts";

const CXX = needs("g++");
const libc = dlopen(LIBC, {
  abs: STEP,
  atoi: { parameters: ["cstring"], result: "i32" },
  strlen: { parameters: ["cstring"], result: "usize" },
  srand: { parameters: ["u32"], result: "void" },
  address: { name: "abs", type: "pointer" },
}).symbols;

for (const flag of ["suspending", "nonblocking", "ordinary"]) {
  const flags = flag === "ordinary" ? {} : { [flag]: true };
  const waits = flag === "ordinary" ? [false] : [false, true];

  for (const [way, { guard, definition, raise }] of Object.entries(JUMPS)) {
    test(`a tail call leaves ${way} for a frame of its ${flag} call`, CXX, async () => {
      using library = openJumps(flags);
      for (const isLater of waits) {
        const answer = (...args) => raise(library.symbols, ...args);
        const handler = isLater ? (...args) => sleep(1).then(() => answer(...args)) : answer;
        using callback = new AsyncCallback(definition, handler);
        const calls = [1, 2, 3].map((n) => library.symbols[guard](callback.pointer, n));
        assert.deepEqual(await Promise.all(calls), [1001, 1002, 1003]);
      }
    });
  }

  test(`one that comes back gives the callback's result in a ${flag} call`, async () => {
    const bare = new UnsafeFnPointer(libc.address, STEP).call;
    const tails = [[libc.abs, -4], [libc.atoi, "17"], [bare, -9], [libc.srand, 1]];
    using callback = step((n) => tailCall(...tails[n]));
    await open(flags).symbols.sum(callback.pointer, tails.length, null);
    assert.deepEqual(seenByC(), [4, 17, 9, -1]);
  });
}

test("a tail call may fire callbacks that await", async () => {
  using inner = step((n) => sleep(1, n + 1));
  using outer = step((n) => tailCall(ordinary.apply, inner.pointer, 10 * n));
  assert.equal(await suspending.apply(outer.pointer, 2), 21);
});

test("its buffers are watched as the call's own are", async () => {
  const buffer = new ArrayBuffer(8);
  using thief = step(() => transfer(buffer));
  using outer = step(() => tailCall(ordinary.fill_after, thief.pointer, buffer, 8));
  await assert.rejects(suspending.apply(outer.pointer, 0), { code: "BUFFER_DETACHED" });
});

test("one that comes after an abort is not made", async () => {
  const [controller, entries] = [new AbortController(), ordinary.count_entries()];
  using stuck = gate();
  const call = suspending.sum.with({ signal: controller.signal })(stuck.pointer, 1, null);
  controller.abort();
  stuck.waiting[0].resolve(tailCall(ordinary.apply, stuck.pointer, 0));
  await assert.rejects(call, { name: "AbortError" });
  assert.equal(ordinary.count_entries(), entries);
});

test("a bad one fails its call, and C gets onError", async () => {
  const closed = open({});
  closed.close();
  for (
    const [handler, expected] of [
      [() => tailCall(Math.abs, 1), /TypeError: fn must be a function from Fermata's dlopen/],
      [() => tailCall(libc.abs), /TypeError: abs takes 1 argument, not 0/],
      [() => tailCall(libc.abs, "1"), /TypeError: Argument 1 of abs/],
      [() => tailCall(libc.strlen, ""), /TypeError: Cannot tail-call strlen: its result/],
      [() => tailCall(closed.symbols.count_entries), { code: "CLOSED" }],
    ]
  ) {
    using callback = step(handler);
    await assert.rejects(suspending.sum(callback.pointer, 1, null), expected);
    assert.deepEqual(seenByC(), [-1]);
  }
});

test(
  "10,000 jumps of each kind leave the pool, the memory and the lock as they were",
  CXX,
  () => passScenario(new URL("scenarios/jumps.ts", import.meta.url), "many jumps"),
);
