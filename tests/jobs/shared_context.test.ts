// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { call, pause, run, stats, until, WaitContext, WakeFd } from "../../mod.ts";
import { bodies, ints, invoke, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";

/** Runs a job that waits on a quiet fd of the context, and counts its resumes. */
function bystander(wait, wake) {
  const seen = { resumes: 0 };
  wait.setFd("quiet", wake.fd);
  seen.done = run(function* () {
    for (; !wake.clear(); seen.resumes++) yield* pause();
  }, { wait });
  return seen;
}

test("a cancelled job's running work does not hold up the others", async () => {
  using wait = new WaitContext(), wake = new WakeFd();
  invoke(bodies.set_gate, 0);
  const cancelled = paused(bodies.offload_until_gate, { wait });
  await eventually(() => invoke(bodies.count_working) === 1);
  cancelled.cancel();
  assert.equal(await run(bodies.pause_times, { wait, args: ints(3) }), 3);
  const other = bystander(wait, wake);
  assert(await staysPending(other.done));
  wake.signal();
  await other.done;
  invoke(bodies.set_gate, 1);
  await eventually(() => stats().paused === 0);
});

test("one job's resume does not swallow another's wake-up", async () => {
  for (const body of [() => until(sleep(5)), waiting.await_callback]) {
    using wait = new WaitContext(), wake = new WakeFd();
    wait.callback = () => {};
    const other = bystander(wait, wake);
    using late = paused(body, { wait });
    if (body === waiting.await_callback) invoke(waiting.fire_kept_callback, 1);
    await eventually(() => other.resumes > 0);
    await wait.ready();
    assert.equal((late.resume(), late.state), "finished");
    wake.signal();
    await other.done;
  }
});

test("a job that is woken and never resumed does not make the others spin", async () => {
  for (const body of [() => until(0), bodies.offload_then_pause]) {
    using wait = new WaitContext(), wake = new WakeFd();
    using _forgotten = paused(body, { wait });
    const other = bystander(wait, wake);
    await sleep(250);
    assert(other.resumes < 400, `${other.resumes} resumes`);
    wake.signal();
    await other.done;
  }
});

test("an Ok whose callback has come promises no other", async () => {
  const running = run(function* () {
    yield* call(waiting.await_callback);
    return yield* call(bodies.pause_times, { args: ints(2) });
  });
  invoke(waiting.fire_kept_callback, 1);
  assert.equal(await running, 2);
});
