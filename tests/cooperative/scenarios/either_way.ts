// Programs that must not be able to tell whether their calls are redirected or on threads.

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { compileLibrary } from "../../../scripts/compile.ts";
import { AsyncCallback, callSignal, dlopen } from "../../../src/dlopen/mod.ts";
import { eventually, staysPending } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const STEP = { parameters: ["i32"], result: "i32" };
const { symbols: lib } = dlopen(compileLibrary("tests/cooperative/fixtures/portable.c"), {
  set_gate: { parameters: ["i32"], result: "void" },
  count_waiting: { parameters: [], result: "i32" },
  pass_gate: { ...STEP, suspending: true },
  describe: { parameters: ["cstring", "f64", "buffer"], result: "cstring", suspending: true },
  sum_steps: { parameters: ["function", "i32"], result: "i32", suspending: true },
  descend: { ...STEP, suspending: true, stackSize: 32 << 20 },
}, { cooperative: true });

const REASON = new Error("no longer wanted");
const isReason = (error) => error === REASON;

if (!isMainThread) {
  const never = new AsyncCallback(STEP, () => new Promise(() => parentPort.postMessage("waiting")));
  lib.pass_gate(0);
  lib.sum_steps(never.pointer, 2);
} else {
  await scenarios({
    async results() {
      lib.set_gate(1);
      assert.deepEqual(await lib.pass_gate.with({ errno: true })(7), { result: 7, errno: 34 });
      const mark = new Uint8Array(1);
      const texts = await Promise.all(["a", "é"].map((name) => lib.describe(name, 1.5, mark)));
      assert.deepEqual([texts, mark[0]], [["a is 1.5", "é is 1.5"], 1]);
      assert.equal(await lib.descend(16_000), 16_000);
    },

    async many() {
      const numbers = Array.from({ length: 600 }, (_, number) => number);
      const passed = Promise.all(numbers.map((number) => lib.pass_gate(number)));
      await eventually(() => lib.count_waiting() === numbers.length);
      lib.set_gate(1);
      assert.deepEqual(await passed, numbers);
    },

    async callbacks() {
      const { signal } = new AbortController();
      const storage = new AsyncLocalStorage();
      using step = new AsyncCallback(STEP, async (number) => {
        assert.equal(callSignal(), signal);
        if (number === 4) throw REASON;
        return await sleep(1, number * storage.getStore());
      }, { onError: 100 });
      const sums = [];
      const sum = lib.sum_steps.with({ signal, discard: (result) => sums.push(result) });
      assert.equal(await storage.run(10, sum, step.pointer, 4), 60);
      await assert.rejects(storage.run(1, sum, step.pointer, 6), isReason);
      assert.deepEqual(sums, [206]);
    },

    async noReturn() {
      using leave = new AsyncCallback(STEP, () => Promise.reject(REASON), { noReturn: true });
      using plain = new AsyncCallback(STEP, () => 0, { noReturn: true });
      await assert.rejects(lib.sum_steps(leave.pointer, 1), isReason);
      await assert.rejects(lib.sum_steps(plain.pointer, 1), { code: "NO_RETURN" });
    },

    async abort() {
      const controller = new AbortController();
      const passed = lib.pass_gate.with({ signal: controller.signal })(7);
      controller.abort(REASON);
      assert(await staysPending(passed));
      lib.set_gate(1);
      await assert.rejects(passed, isReason);
    },

    async workerEnds() {
      const worker = new Worker(new URL(import.meta.url));
      await once(worker, "message");
      await worker.terminate();
      lib.set_gate(1);
      assert.equal(await lib.pass_gate(7), 7);
    },
  });
}
