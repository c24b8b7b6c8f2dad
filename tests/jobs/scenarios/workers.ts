import assert from "node:assert/strict";
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { initThread, run, setStackAllocator, stats, WakeFd } from "../../../mod.ts";
import { bodies, ints, invoke, paused, waiting } from "../../support/fixtures.ts";
import { eventually, openFds, sleep, stackKib } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const JOBS = 200;
/** Large enough that only stacks make mappings of this size. */
const STACK_SIZE = 777 << 20;
const kept = [];

const inWorker = {
  async ownPool() {
    const results = [1, 2, 3].map(() => run(bodies.offload_times, { args: ints(20) }));
    return { paused: stats().paused, results: await Promise.all(results) };
  },

  leaveJobsPaused() {
    const wake = new WakeFd();
    for (let i = 0; i < JOBS; i++) kept.push(paused(bodies.pause_until_cancelled));
    kept.push(wake, paused(bodies.ignore_cancellation, { stackSize: STACK_SIZE }));
    kept.push(paused(bodies.offload_until_gate, { stackSize: STACK_SIZE }));
    run(waiting.wait_on_fd, { args: ints(wake.fd, 1), stackSize: STACK_SIZE });
    return sleep(20);
  },

  leaveJobsOnHeapStacks() {
    setStackAllocator({ alloc: (size) => new Uint8Array(size), free() {} });
    for (let i = 0; i < JOBS; i++) kept.push(paused(bodies.pause_until_cancelled));
    kept.push(new WakeFd());
    setInterval(() => kept, 1000);
  },
};

async function startWorker(name) {
  const worker = new Worker(new URL(import.meta.url), { workerData: name });
  const [reply] = await once(worker, "message");
  return { worker, reply };
}

/** Lets a first Worker come and go, so that what the runtime sets up once is counted. */
async function baselineFds() {
  invoke(bodies.count_cleanups);
  const { worker } = await startWorker("ownPool");
  await worker.terminate();
  await sleep(700);
  return openFds();
}

if (!isMainThread) parentPort.postMessage(await inWorker[workerData]());
else {
  await scenarios({
    async ownPool() {
      initThread({ maxSize: 1 });
      const blocker = paused(bodies.pause_until_cancelled);
      const { worker, reply } = await startWorker("ownPool");
      assert.deepEqual(reply, { paused: 3, results: [20, 20, 20] });
      assert.deepEqual([stats().paused, blocker.state], [1, "paused"]);
      await worker.terminate();
    },

    async terminate() {
      const [fds, mapped] = [await baselineFds(), stackKib()];
      const { worker } = await startWorker("leaveJobsPaused");
      assert(stackKib() - mapped >= 3 * STACK_SIZE / 1024);
      const terminated = worker.terminate();
      await sleep(50);
      invoke(bodies.set_gate, 1);
      await terminated;
      await eventually(() => invoke(bodies.count_cleanups) === JOBS + 1);
      await eventually(() => stackKib() - mapped < STACK_SIZE / 1024 && openFds() <= fds);
    },

    async terminateOnHeapStacks() {
      const fds = await baselineFds();
      const { worker } = await startWorker("leaveJobsOnHeapStacks");
      await worker.terminate();
      await eventually(() => openFds() <= fds);
      assert.equal(invoke(bodies.count_cleanups), 0);
    },
  });
}
