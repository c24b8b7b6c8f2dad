// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { EngineStatus, JobStatus, run, WaitContext } from "../../mod.ts";
import { bodies, ints, invoke, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";

const scenarios = new URL("./scenarios/engine.ts", import.meta.url);

test("with no callback, the engine keeps one stable fd and reports Ok", async () => {
  using wait = new WaitContext();
  const fds = new Set();
  for (let round = 0; round < 2; round++) {
    const job = paused(bodies.offload_times, { wait, args: ints(3) });
    let waits = 0;
    do {
      assert.equal(wait.status, EngineStatus.Ok);
      fds.add(wait.allFds().join());
      await wait.ready();
      waits++;
    } while (job.resume() === JobStatus.Paused);
    assert.deepEqual([job.result, waits], [3, 3]);
  }
  assert.match([...fds].join(" "), /^\d+$/);
});

test("the engine prefers the callback", async () => {
  using wait = new WaitContext();
  let calls = 0;
  wait.callback = () => calls++;
  assert.equal(await run(bodies.offload_times, { wait, args: ints(5) }), 5);
  assert.deepEqual([calls, wait.allFds()], [5, []]);
});

test("with pausing blocked, the work is done inline", () => {
  assert.equal(invoke(bodies.offload_blocked), 2);
});

test("a plain pause after a request is not mistaken for another", async () => {
  using wait = new WaitContext();
  assert.equal(await run(bodies.offload_then_pause, { wait }), 2);
  assert.equal(await run(bodies.offload_then_pause), 2);
});

test("a full queue reports Again, and every job gets its turn", () =>
  passScenario(scenarios, "fullQueue"));
test("requests run side by side, up to the number of threads", () =>
  passScenario(scenarios, "parallel"));
test("with no fd to be had, the engine reports Error and later recovers", () =>
  passScenario(scenarios, "noFds"));
