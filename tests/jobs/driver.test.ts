// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import {
  currentJob,
  EngineStatus,
  Job,
  pause,
  run,
  until,
  WaitContext,
  WakeFd,
} from "../../mod.ts";
import { bodies, ints, invoke, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { sleep, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";

const scenarios = new URL("./scenarios/driver.ts", import.meta.url);
const forever = () => until(new Promise(() => {}));

test("a job that offers no wake-up is polled, less and less often", async () => {
  const polls = await run(function* () {
    const end = Date.now() + 300;
    let count = 0;
    for (; Date.now() < end; count++) yield* pause();
    return count;
  });
  assert(polls > 0 && polls < 400, `${polls} polls`);
});

test("Again resumes the job", async () => {
  const args = ints(EngineStatus.Again, 5000);
  assert.equal(await run(waiting.pause_with_status, { args }), 5000);
});

test("Error rejects and cancels the job, also when it comes during the wait", async () => {
  const failed = { code: "ENGINE_FAILED" };
  await assert.rejects(
    run(waiting.pause_with_status, { args: ints(EngineStatus.Error, 1) }),
    failed,
  );

  const job = new Job(waiting.await_callback);
  const running = job.run();
  assert(await staysPending(running));
  job.wait.status = EngineStatus.Error;
  await assert.rejects(running, failed);
  assert.equal(job.state, "failed");
});

test("jobs that are always ready do not starve timers", async () => {
  using wake = new WakeFd();
  wake.signal();
  const signal = AbortSignal.timeout(30);
  const outcomes = await Promise.allSettled([
    sleep(40),
    run(waiting.wait_on_fd, { args: ints(wake.fd, 2e9), signal }),
    run(bodies.offload_times, { args: ints(2e9), signal }),
    run(function* () {
      while (true) yield* until(0);
    }, { signal }),
  ]);
  for (const { reason } of outcomes.slice(1)) assert.equal(reason.name, "TimeoutError");
});

test("a signal cancels the job and rejects with its reason", async () => {
  const controller = new AbortController();
  const reason = new Error("enough");
  const before = invoke(bodies.count_cleanups);
  const job = new Job(bodies.pause_until_cancelled);
  const running = job.run({ signal: controller.signal });
  controller.abort(reason);
  await assert.rejects(running, (error) => error === reason);
  assert.deepEqual([job.error.code, job.error.cause], ["CANCELLED", reason]);
  assert.equal(invoke(bodies.count_cleanups), before + 1);

  const late = run(() => assert.fail("it started"), { signal: controller.signal });
  await assert.rejects(late, (error) => error === reason);
});

test("abort listeners are removed when the work ends", async () => {
  const { signal } = new AbortController();
  using wait = new WaitContext();
  await Promise.all([run(pause, { signal }), run(pause, { signal }), wait.ready({ signal })]);
  assert.equal(getEventListeners(signal, "abort").length, 0);
});

test("ready can be aborted, and rejects when its context closes", async () => {
  using wake = new WakeFd(), wait = new WaitContext();
  wait.setFd(1, wake.fd);
  const controller = new AbortController();
  const [aborted, other] = [wait.ready({ signal: controller.signal }), wait.ready()];
  controller.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  assert(await staysPending(other));
  wait.close();
  await assert.rejects(other, { code: "CLOSED" });
});

test("run settles when another hand ends the job", async () => {
  const cancelled = new Job(forever);
  const running = cancelled.run();
  cancelled.cancel();
  await assert.rejects(running, { code: "CANCELLED" });

  const resumed = new Job(waiting.await_callback);
  const result = resumed.run();
  resumed.resume();
  assert.equal(await result, 1);
});

test("each job keeps its AsyncLocalStorage context", async () => {
  const storage = new AsyncLocalStorage();
  const stores = await Promise.all([1, 2, 3].map((store) =>
    storage.run(store, async () => {
      await run(bodies.offload_times, { args: ints(3) });
      return await run(function* () {
        yield* until(sleep(4 - store));
        setTimeout((wait) => wait.notify(), 1, currentJob().wait);
        yield* pause();
        return storage.getStore();
      });
    })
  ));
  assert.deepEqual(stores, [1, 2, 3]);
});

test("waiting jobs use no CPU", () => passScenario(scenarios, "idle"));

test("a waiting job keeps the process alive, and the last lets it exit", async () => {
  assert.equal(await passScenario(scenarios, "keepsAlive"), "finished\n");
});
