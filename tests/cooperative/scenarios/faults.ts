import assert from "node:assert/strict";
import { isMainThread, workerData } from "node:worker_threads";
import { afterCollection, processStatus, staysPending } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { channel, cooperative, ECANCELED, ordinary } from "../support.ts";
import { isReason, leavesNothing, REASON, withoutFds } from "./support.ts";
import { askToEnd, runWorker } from "./workers.ts";

const [EAI_NONAME, EAI_AGAIN] = [-2, -3];
const WAYS = ["read", "recv", "poll", "nanosleep"];

async function abortMany(fds) {
  const controller = new AbortController();
  const wait = cooperative.wait_in.with({ signal: controller.signal });
  const calls = Array.from({ length: 10_000 }, (_, i) => wait(WAYS[i % 4], fds.near));
  assert.equal(ordinary.count_under_way(), 10_000);
  controller.abort(REASON);
  const outcomes = await Promise.allSettled(calls);
  assert(outcomes.every(({ reason }) => reason === REASON));
  assert.equal(ordinary.count_under_way(), 0);
}

if (!isMainThread) {
  const { signal } = new AbortController();
  for (let i = 0; i < 200; i++) cooperative.wait_in.with({ signal })(WAYS[i % 4], workerData);
  askToEnd();
} else {
  await scenarios({
    async manyAborts() {
      using fds = channel();
      await leavesNothing(2, () => abortMany(fds));
    },

    async memoryOfAborts() {
      using fds = channel();
      // Deno 2.5's heap takes this long to reach its full size.
      for (let i = 0; i < 6; i++) await abortMany(fds);
      // Each round holds over 100 MiB, 40 of them the library's. The runtime's heap may grow a little.
      const resident = processStatus("VmRSS");
      for (let i = 0; i < 3; i++) await abortMany(fds);
      await afterCollection(() => processStatus("VmRSS") < resident + 80_000);
    },

    async noFds() {
      using fds = channel();
      using _none = withoutFds();
      const controller = new AbortController();
      const aborted = cooperative.take.with({ signal: controller.signal })(fds.near);
      const taken = cooperative.take(fds.near);
      assert.equal(await cooperative.nap(5), 0);
      controller.abort(REASON);
      await assert.rejects(aborted, isReason);
      fds.put(7);
      assert.equal(await taken, 7);
    },

    async workersEnd() {
      using fds = channel();
      await leavesNothing(3, () => runWorker(import.meta.url, fds.near));
      // None of their calls has resumed, and none is still waiting to receive this.
      assert.equal(ordinary.count_under_way(), 800);
      const taken = cooperative.take(fds.near);
      fds.put(7);
      assert.equal(await taken, 7);
    },

    async slowLookups() {
      using fds = channel();
      const name = `fd ${fds.near}`;
      const lookUp = cooperative.look_up.with({ signal: new AbortController().signal });
      for (const call of [cooperative.look_up, lookUp]) {
        const found = call(name);
        assert(await staysPending(found));
        fds.put(0);
        assert.equal(await found, EAI_NONAME);
      }
      for (const thread of [false, true]) {
        for (const [abort, error] of [["interrupt", EAI_AGAIN], ["force", ECANCELED]]) {
          const controller = new AbortController();
          const lookUp = cooperative.look_up.with({ signal: controller.signal, thread, abort });
          const aborted = Array.from({ length: 10 }, () => assert.rejects(lookUp(name), isReason));
          assert(await staysPending(Promise.race(aborted)));
          controller.abort(REASON);
          await Promise.all(aborted);
          assert.equal(ordinary.get_last_error(), error);
        }
      }
    },

    lastWait() {
      cooperative.nap(50).then((result) => console.log(String(result)));
    },
  });
}
