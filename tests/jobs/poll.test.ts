// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { constants } from "node:os";
import { Job, JobStatus, run, stats, WaitContext } from "../../mod.ts";
import { closeFds, finish, fixture, ints, invoke, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { eventually, holdings, sleep, staysPending } from "../support/resources.ts";
import { IS_WINDOWS } from "../support/windows.ts";

const polling = fixture("polling");
const [IN, OUT, HUP, NVAL] = IS_WINDOWS ? [256, 16, 2, 4] : [1, 4, 16, 32];
const FOREVER = -1;
const { ECANCELED, EINTR } = IS_WINDOWS ? { ECANCELED: 10103, EINTR: 10004 } : constants.errno;

function openSockets() {
  const [near, far] = new Int32Array(finish(polling.open_sockets).output.buffer);
  return { near, far, [Symbol.dispose]: () => closeFds(near, far) };
}

const outcomeOf = (job) => [job.result, ...new Int32Array(job.output?.buffer)];

/** Gives the call's result, then each entry's revents. */
async function poll(timeout, ...entries) {
  const job = new Job(polling.poll_fds, { args: ints(timeout, ...entries.flat()) });
  await job.run();
  return outcomeOf(job);
}

test("a poll that need not wait does not pause", () => {
  using sockets = openSockets();
  const now = (...args) => outcomeOf(finish(polling.poll_fds, { args: ints(...args) }));
  assert.deepEqual(now(FOREVER, sockets.near, IN | OUT), [1, OUT]);
  assert.deepEqual(now(0, sockets.near, IN), [0, 0]);
  assert.deepEqual(now(FOREVER, 1e6, IN, -1, IN), [1, NVAL, 0]);
});

test("a poll waits for the first of its fds, and names only that", async () => {
  using first = openSockets(), second = openSockets();
  const polled = poll(FOREVER, [first.near, IN], [-1, IN], [second.near, IN]);
  assert(await staysPending(polled));
  invoke(waiting.write_byte, second.far);
  assert.deepEqual(await polled, [1, 0, 0, IN]);
});

test("a poll times out no sooner than it was told to, and in order", async () => {
  using sockets = openSockets();
  const [start, order] = [performance.now(), []];
  await Promise.all([300, 30, 150].map(async (timeout) => {
    const outcome = await (timeout > 100 ? poll(timeout, [sockets.near, IN]) : poll(timeout));
    assert.equal(outcome[0], 0);
    assert(performance.now() - start >= timeout);
    order.push(timeout);
  }));
  assert.deepEqual(order, [30, 150, 300]);
});

test("jobs that wait on one fd each get the events that they asked for", async () => {
  using sockets = openSockets();
  assert(invoke(polling.fill_socket, sockets.near));
  const readers = [1, 2, 3].map(() => poll(FOREVER, [sockets.near, IN]));
  const writer = poll(FOREVER, [sockets.near, OUT]);
  invoke(waiting.write_byte, sockets.far);
  assert.deepEqual(await Promise.all(readers), [[1, IN], [1, IN], [1, IN]]);
  assert(await staysPending(writer));
  assert(invoke(polling.drain_socket, sockets.far));
  assert.deepEqual(await writer, [1, OUT]);
});

test("jobs that compete for an fd's bytes lose no wake-up", async () => {
  using sockets = openSockets();
  const args = ints(sockets.near, 20);
  const takers = Array.from({ length: 10 }, () => run(polling.take_bytes, { args }));
  for (let sent = 0; sent < 200; sent++) {
    invoke(waiting.write_byte, sockets.far);
    if (sent % 7 === 0) await sleep(1);
  }
  assert.deepEqual(await Promise.all(takers), Array(10).fill(20));
});

test("a hang-up ends a poll that asked for nothing", async () => {
  const { near, far } = openSockets();
  const polled = poll(FOREVER, [near, 0]);
  assert(await staysPending(polled));
  closeFds(far);
  assert.deepEqual(await polled, [1, HUP]);
  closeFds(near);
});

test("an fd that is closed during a poll ends it", async () => {
  const { near, far } = openSockets();
  const polled = poll(FOREVER, [near, IN]);
  assert(await staysPending(polled));
  closeFds(near);
  assert.deepEqual(await polled, [1, NVAL]);
  closeFds(far);
});

test("a poll ends though its closed fd's number is taken again", async () => {
  using replaced = openSockets(), other = openSockets();
  const polled = poll(FOREVER, [replaced.near, IN]);
  assert(await staysPending(polled));
  invoke(polling.replace_fd, other.near, replaced.near);
  assert.deepEqual(await polled, [1, NVAL]);
});

test("an aborted poll fails with ECANCELED, and leaves nothing behind", async () => {
  using sockets = openSockets();
  await poll(1);
  const before = holdings();
  const controller = new AbortController();
  const options = { args: ints(3_600_000, sockets.near, IN), signal: controller.signal };
  const runs = Array.from({ length: 1000 }, () => run(polling.poll_fds, options));
  assert(await staysPending(Promise.race(runs)));
  controller.abort();
  for (const { reason } of await Promise.allSettled(runs)) assert.equal(reason.name, "AbortError");
  assert.equal(invoke(polling.get_last_errno), ECANCELED);
  await eventually(() => assert.deepEqual(holdings(), before));
});

test("a body that polls on after a cancellation is abandoned", () => {
  const { abandoned } = stats();
  paused(polling.ignore_cancellation).cancel();
  assert.equal(stats().abandoned, abandoned + 1);
});

test("a waker interrupts a poll", async () => {
  const polled = run(polling.poll_with_waker, { args: ints(FOREVER) });
  assert(await staysPending(polled));
  invoke(polling.fire_kept_waker);
  assert.equal(await polled, -EINTR);
});

test("where pausing is blocked, a poll is the plain call", () => {
  const start = performance.now();
  assert.equal(invoke(polling.poll_blocked, 20), 0);
  assert(performance.now() - start >= 20);
});

test("a job that is resumed by hand polls on until its context is ready", async () => {
  using sockets = openSockets(), wait = new WaitContext();
  const job = paused(polling.poll_fds, { args: ints(FOREVER, sockets.near, IN), wait });
  assert.equal(job.resume(), JobStatus.Paused);
  const ready = wait.ready();
  assert(await staysPending(ready));
  invoke(waiting.write_byte, sockets.far);
  await ready;
  assert.equal(job.resume(), JobStatus.Finished);
  assert.deepEqual(outcomeOf(job), [1, IN]);
});

test("a job that C drives pauses until its timeout", async () => {
  assert(await run(polling.count_pauses_under_c) > 0);
});
