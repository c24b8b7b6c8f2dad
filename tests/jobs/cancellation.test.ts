// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import {
  call,
  currentJob,
  Job,
  JobStatus,
  pause,
  run,
  stats,
  until,
  WaitContext,
} from "../../mod.ts";
import { throwError } from "../support/assertions.ts";
import { bodies, invoke, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { eventually, holdings, sleep } from "../support/resources.ts";

const cleanups = () => invoke(bodies.count_cleanups);
const many = (make) => Array.from({ length: 10_000 }, make);

/** Keeps offloaded work running until it is disposed of. */
function closedGate() {
  invoke(bodies.set_gate, 0);
  return { [Symbol.dispose]: () => invoke(bodies.set_gate, 1) };
}

test("cancelling 10,000 paused jobs runs their cleanup and gives everything back", () => {
  const [count, before] = [cleanups(), holdings()];
  let finals = 0;
  function* generator() {
    try {
      yield* call(bodies.pause_until_cancelled);
    } finally {
      finals++;
    }
  }
  const jobs = many((_, index) => paused(index % 2 ? generator : bodies.pause_until_cancelled));
  for (const job of jobs) job.cancel();
  assert.deepEqual([cleanups() - count, finals], [10_000, 5000]);
  assert.deepEqual(holdings(), before);
});

test("so does cancelling 10,000 with engine work running, queued and refused", async () => {
  await run(bodies.offload_then_pause);
  const [count, before] = [cleanups(), holdings()];
  const controller = new AbortController();
  {
    using _ = closedGate();
    const byFd = Array.from({ length: 500 }, () => paused(bodies.offload_until_gate));
    const runs = many(() => run(bodies.offload_until_gate, { signal: controller.signal }));
    await eventually(() => invoke(bodies.count_working) > 0);
    for (const job of byFd) job.cancel();
    controller.abort();
    for (const { reason } of await Promise.allSettled(runs)) {
      assert.equal(reason.name, "AbortError");
    }
    assert(stats().paused > before.paused, "running work keeps its stack");
  }
  await eventually(() => assert.deepEqual(holdings(), before));
  assert.equal(cleanups() - count, 10_500);
});

test("closing a context cancels its jobs before it cleans up", () => {
  const wait = new WaitContext();
  const order = [];
  wait.setFd(1, 1, { cleanup: () => order.push("cleanup") });
  const jobs = [
    paused(bodies.pause_until_cancelled, { wait }),
    paused(function* () {
      try {
        yield* pause();
      } finally {
        order.push("finally");
      }
    }, { wait }),
  ];
  wait.close();
  assert.deepEqual(order, ["finally", "cleanup"]);
  for (const job of jobs) assert.match(job.error.message, /wait context was closed/);
  assert.deepEqual([stats().paused, stats().waitContexts], [0, 0]);
});

test("a context's cleanup waits for work that is still running", async () => {
  let isClean = false;
  {
    using _ = closedGate();
    const wait = new WaitContext();
    wait.setFd(1, 1, { cleanup: () => isClean = true });
    const running = run(() => call(bodies.offload_until_gate), { wait });
    await eventually(() => invoke(bodies.count_working) === 1);
    wait.close();
    await assert.rejects(running, { code: "CANCELLED" });
    await sleep(20);
    assert(!isClean);
  }
  await eventually(() => isClean && stats().waitContexts === 0);
});

test("a cancelled generator's finally blocks cannot pause, and all run", () => {
  const seen = [];
  const job = paused(function* () {
    try {
      try {
        yield* pause();
      } finally {
        seen.push(yield* pause());
        yield* until(sleep(1));
      }
    } finally {
      seen.push("outer");
    }
  });
  job.cancel("closing down");
  assert.deepEqual(seen, [false, "outer"]);
  assert.deepEqual([job.state, job.error.cause], ["cancelled", "closing down"]);
});

test("a finally block that throws becomes the job's error", () => {
  const job = paused(function* () {
    using _ = { [Symbol.dispose]: () => throwError("torn") };
    yield* pause();
  });
  job.cancel();
  assert.deepEqual([job.error.code, job.error.cause.message], ["BODY_FAILED", "torn"]);
});

test("a job that ends itself stops at its next pause", () => {
  for (const end of [() => currentJob().cancel(), () => currentJob().wait.close()]) {
    const job = new Job(function* () {
      end();
      yield* pause();
      assert.fail("it went on");
    });
    assert.deepEqual([job.resume(), job.state], [JobStatus.Error, "cancelled"]);
  }
});

test("a job that ignores its cancellation is abandoned", () => {
  const before = stats();
  paused(bodies.ignore_cancellation).cancel();
  let refusals = 0;
  paused(function* () {
    try {
      yield* pause();
    } finally {
      while (!(yield* pause())) refusals++;
    }
  }).cancel();
  assert.equal(refusals, 1000);
  assert.deepEqual([stats().paused, stats().abandoned], [before.paused, before.abandoned + 1]);
  assert.equal(invoke(bodies.args_are_null), 1);
});
