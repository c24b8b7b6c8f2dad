import assert from "node:assert/strict";
import process from "node:process";
import { run, setStackAllocator, WaitContext } from "../../../mod.ts";
import { bodies, ints, invoke, paused } from "../../support/fixtures.ts";
import "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

await scenarios({
  replacedAllocator() {
    const allocator = {
      alloc(size) {
        assert.throws(() => setStackAllocator(allocator), { code: "ALLOCATOR_IN_USE" });
        return new Uint8Array(size);
      },
      free() {},
    };
    setStackAllocator(allocator);
    assert.equal(invoke(bodies.args_are_null), 1);
  },

  async exhaustedStack() {
    const offload = () => run(bodies.offload_times, { args: ints(2) });
    await offload();
    const runs = [];
    const dive = () => {
      try {
        dive();
      } finally {
        if (runs.length < 500) runs[runs.length] = offload();
      }
    };
    assert.throws(dive, RangeError);
    for (const { value, reason } of await Promise.allSettled(runs)) {
      assert(value === 2 || reason instanceof RangeError || reason.cause instanceof RangeError);
    }
    assert.equal(await offload(), 2);
  },

  async oneLongTurn() {
    const heapAfter = async (rounds) => {
      for (let i = 0; i < rounds; i++) {
        await run(bodies.args_are_null);
        using wait = new WaitContext();
        paused(bodies.echo, { wait }).resume();
      }
      globalThis.gc();
      return process.memoryUsage().heapUsed;
    };
    const before = await heapAfter(2000);
    assert(await heapAfter(50_000) - before < 8 << 20);
  },
});
