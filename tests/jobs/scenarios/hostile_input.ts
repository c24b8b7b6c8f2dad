import assert from "node:assert/strict";
import process from "node:process";
import { run, setStackAllocator, WaitContext } from "../../../mod.ts";
import { bodies, invoke, paused } from "../../support/fixtures.ts";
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
