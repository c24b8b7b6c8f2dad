import assert from "node:assert/strict";
import process from "node:process";
import { isMainThread, workerData } from "node:worker_threads";
import { platform } from "../../../ffi/runtime.ts";
import { setStackAllocator } from "../../../mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { BLOCKERS, cooperative, onThread, ordinary } from "../holders.ts";
import { FUTEX, MUTEX, NO_FD, ON_HEAP, RECURSIVE, SPIN, WRITER } from "../holders.ts";
import { channel, step } from "../support.ts";
import { askToEnd, runWorker } from "./workers.ts";

const KINDS = [MUTEX, RECURSIVE, WRITER, SPIN, ...platform().endsWith("-gnu") ? [ON_HEAP] : []];

/** The holder never reads its byte, and so stays inside for the next call to find. */
async function transferUnder(holder, memory, fds, code) {
  const moved = structuredClone(memory, { transfer: [memory.buffer] });
  const before = moved.slice();
  fds.put(7);
  const rejected = assert.rejects(holder, { code });
  assert.equal(await BLOCKERS[process.env.WHO](MUTEX), -2);
  await rejected;
  assert.deepEqual(moved, before);
}

if (!isMainThread) {
  // The first call's `inside` keeps the others from reading, so they wait in a handler.
  const never = step(() => new Promise(() => {}));
  for (const kind of KINDS) cooperative.hold(kind, workerData, never.pointer);
  cooperative.read_once(workerData);
  askToEnd();
} else {
  await scenarios({
    async bufferTransferred() {
      using fds = channel();
      const byte = new Uint8Array(1);
      const holder = cooperative.hold_into(MUTEX, fds.near, byte, null);
      await transferUnder(holder, byte, fds, "BUFFER_DETACHED");
    },

    async stackTransferred() {
      using fds = channel();
      let stack;
      setStackAllocator({ alloc: (size) => stack = new Uint8Array(size), free() {} });
      const holder = cooperative.hold(MUTEX, fds.near, null);
      await transferUnder(holder, stack, fds, "STACK_DETACHED");
    },

    /** Nobody is known to hold a futex, so the wait goes on. */
    async stuck() {
      using never = step(() => new Promise(() => {}));
      const holder = cooperative.hold(FUTEX, NO_FD, never.pointer);
      ordinary.pass(FUTEX);
      await holder;
    },

    async workerEnds() {
      using fds = channel();
      await runWorker(import.meta.url, fds.near);
      assert.equal(ordinary.count_inside(), KINDS.length + 1);
      for (const kind of KINDS) assert.equal(await onThread.pass(kind), 1);
      fds.put(7);
      assert.equal(ordinary.read_once(fds.near), 7);
    },
  });
}
