import assert from "node:assert/strict";
import {
  call,
  cleanupThread,
  initThread,
  Job,
  JobStatus,
  run,
  setStackAllocator,
  stackAllocator,
  stats,
} from "../../../mod.ts";
import { throwError } from "../../support/assertions.ts";
import { bodies, finish, fixture, ints, invoke, paused } from "../../support/fixtures.ts";
import { scenarios } from "../../support/scenario.ts";

const KIB = 1024;
const inC = fixture("allocator");
const describe = () => [...new Int32Array(finish(inC.describe).output.buffer)];

/** Sets an allocator whose next result the scenario chooses. */
function scripted() {
  const allocator = {
    next: (size) => new Uint8Array(size),
    live: new Set(),
    alloc(size) {
      const block = this.next(size);
      if (block instanceof Uint8Array) this.live.add(block);
      return block;
    },
    free(block) {
      assert(this.live.delete(block));
    },
  };
  setStackAllocator(allocator);
  return allocator;
}

function assertNoStack(message, options) {
  const job = new Job(bodies.args_are_null, options);
  assert.deepEqual([job.resume(), job.error.code], [JobStatus.Error, "STACK_ALLOCATION_FAILED"]);
  assert.match(job.error.message, message);
}

await scenarios({
  async typescript() {
    assert.equal(stackAllocator(), undefined);
    const allocator = scripted();
    assert.equal(stackAllocator(), allocator);
    allocator.next = (size) => (assert.equal(size, 32 * KIB), new Uint8Array(1024 * KIB));
    initThread({ initSize: 2, stackSize: 32 * KIB });
    assert.deepEqual([allocator.live.size, stats().idle], [2, 2]);
    const deep = { args: ints(800) };
    const runs = [1, 2].map(() => run(bodies.pause_at_depth, deep));
    runs.push(run(() => call(bodies.pause_at_depth, deep)));
    assert.deepEqual(await Promise.all(runs), [800, 800, 800]);
    assert.deepEqual([allocator.live.size, describe()[3]], [3, 1]);
    cleanupThread();
    assert.equal(allocator.live.size, 0);
  },

  async badBlocks() {
    const allocator = scripted();
    for (
      const [next, message] of [
        [() => null, /returned null/],
        [() => new Uint8Array(100), /100 bytes/],
        [() => new Uint8Array(), /0 bytes/],
        [() => "memory", /must be a Uint8Array/],
        [() => throwError("sold out"), /sold out/],
      ]
    ) {
      allocator.next = next;
      assertNoStack(message);
      assert.throws(() => initThread({ initSize: 1 }), { code: "STACK_ALLOCATION_FAILED" });
      assert.deepEqual([allocator.live.size, stats().paused], [0, 0]);
    }
    allocator.next = (size) => new Uint8Array(new ArrayBuffer(size, { maxByteLength: size }));
    assertNoStack(/resizable/);

    const misaligned = new Uint8Array(64 * KIB).subarray(3, -5);
    allocator.next = () => misaligned;
    const job = paused(bodies.keep_registers, { args: ints(3, 1) });
    assertNoStack(/still in use/);
    assert.equal(await job.run(), invoke(bodies.keep_registers, 3, 0));
  },

  transferred() {
    const allocator = scripted();
    const transferAll = () => {
      for (const { buffer } of allocator.live) {
        if (buffer.byteLength > 0) structuredClone(buffer, { transfer: [buffer] });
      }
      globalThis.gc();
    };
    const [resumed, cancelled] = [paused(bodies.echo), paused(bodies.pause_until_cancelled)];
    invoke(bodies.args_are_null);
    transferAll();
    assert.deepEqual([resumed.resume(), resumed.error.code], [JobStatus.Error, "STACK_DETACHED"]);
    cancelled.cancel();
    assert.equal(invoke(bodies.count_cleanups), 0);
    assert.deepEqual([stats().paused, stats().idle, allocator.live.size], [0, 1, 1]);
  },

  async native() {
    const allocator = { alloc: inC.stack_alloc, free: inC.stack_free };
    setStackAllocator(allocator);
    assert.equal(stackAllocator(), allocator);
    assert.equal(await run(bodies.pause_at_depth, { args: ints(800) }), 800);
    assert.deepEqual(describe(), [1, 256 * KIB, 1, 0]);

    const other = { stackSize: 64 * KIB };
    invoke(inC.set_mode, 1);
    assertNoStack(/returned null/, other);
    invoke(inC.set_mode, 2);
    assertNoStack(/100 bytes/, other);
    invoke(inC.set_mode, 3);
    const result = await run(bodies.keep_registers, { args: ints(3, 1), ...other });
    assert.equal(result, invoke(bodies.keep_registers, 3, 0));
    assert.equal(describe()[0], 2);
    cleanupThread();
    assert.equal(describe()[0], 1);
  },

  tooLate() {
    invoke(bodies.args_are_null);
    assert.throws(scripted, { code: "ALLOCATOR_IN_USE" });
    assert.equal(stackAllocator(), undefined);
    assert.equal(finish(bodies.args_are_null, { stackSize: 64 * KIB }).result, 1);
  },
});
