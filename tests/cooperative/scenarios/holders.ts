import assert from "node:assert/strict";
import { isMainThread, workerData } from "node:worker_threads";
import { platform } from "../../../ffi/runtime.ts";
import { scenarios } from "../../support/scenario.ts";
import { cooperative, onThread, ordinary, suspending } from "../holders.ts";
import { FUTEX, MUTEX, NO_FD, ON_HEAP, RECURSIVE, SPIN, WRITER } from "../holders.ts";
import { channel, step } from "../support.ts";
import { askToEnd, runWorker } from "./workers.ts";

const KINDS = [MUTEX, RECURSIVE, WRITER, SPIN, ...platform().endsWith("-gnu") ? [ON_HEAP] : []];

async function afterTransfer(library) {
  using fds = channel();
  const byte = new Uint8Array(1);
  const holder = cooperative.hold_into(MUTEX, fds.near, byte, null);
  const moved = structuredClone(byte, { transfer: [byte.buffer] });
  fds.put(7);
  const rejected = assert.rejects(holder, { code: "BUFFER_DETACHED" });
  assert.equal(await library.pass(MUTEX), 1);
  await rejected;
  assert.deepEqual([moved[0], ordinary.count_inside()], [0, 1]);
}

if (!isMainThread) {
  // The first call's `inside` keeps the others from reading, so they wait in a handler.
  const never = step(() => new Promise(() => {}));
  for (const kind of KINDS) cooperative.hold(kind, workerData, never.pointer);
  cooperative.read_once(workerData);
  askToEnd();
} else {
  await scenarios({
    ordinaryAfterTransfer: () => afterTransfer(ordinary),
    suspendingAfterTransfer: () => afterTransfer(suspending),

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
