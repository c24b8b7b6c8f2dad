import assert from "node:assert/strict";
import { configureEngine, EngineStatus, Job, run, WaitContext, WakeFd } from "../../../mod.ts";
import { bodies, finish, ints, invoke, paused, waiting } from "../../support/fixtures.ts";
import { eventually, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const working = (count) => eventually(() => invoke(bodies.count_working) === count);

await scenarios({
  async fullQueue() {
    configureEngine({ threads: 1, queueSize: 2 });
    const jobs = [paused(bodies.offload_until_gate)];
    await working(1);
    for (let i = 0; i < 6; i++) jobs.push(paused(bodies.offload_until_gate));
    const { Ok, Again } = EngineStatus;
    assert.deepEqual(jobs.map((job) => job.wait.status), [Ok, Ok, Ok, Again, Again, Again, Again]);

    // The first two jobs that wait for space in the queue are never resumed.
    const [cancelled, forgotten] = jobs.splice(3, 2);
    cancelled.cancel();
    const results = Promise.all(jobs.map((job) => job.run()));
    invoke(bodies.set_gate, 1);
    assert.deepEqual(await results, [7, 7, 7, 7, 7]);
    assert.equal(await forgotten.run(), 7);

    const many = Array.from({ length: 300 }, () => run(bodies.offload_times, { args: ints(10) }));
    assert.deepEqual(new Set(await Promise.all(many)), new Set([10]));
  },

  async parallel() {
    configureEngine({ threads: 3 });
    const runs = Array.from({ length: 8 }, () => run(bodies.offload_until_gate));
    await working(3);
    await sleep(30);
    assert.equal(invoke(bodies.count_working), 3);
    configureEngine({ threads: 5 });
    await working(5);
    invoke(bodies.set_gate, 1);
    await Promise.all(runs);
  },

  async noFds() {
    const wait = new WaitContext();
    const later = new Job(bodies.offload_times, { wait, args: ints(2) });
    invoke(waiting.set_limit, 0, 0);
    assert.equal(finish(bodies.offload_times, { wait, args: ints(1) }).result, 0);
    assert.equal(wait.status, EngineStatus.Error);
    assert.throws(() => new WakeFd(), { code: "OUT_OF_RESOURCES" });
    invoke(waiting.set_limit, 0, -1);
    assert.equal(await later.run(), 2);
  },
});
