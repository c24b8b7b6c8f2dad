// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { currentJob, JobStatus, pause, run, until, WaitContext, WakeFd } from "../../mod.ts";
import { closeFds, ints, invoke, openPipe, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { sleep, staysPending } from "../support/resources.ts";

const waitOn = (fd, resumes = 1) => run(waiting.wait_on_fd, { args: ints(fd, resumes) });

/** How often a job that never stops waiting on `fd` is resumed in a quarter of a second. */
async function resumesOn(fd) {
  using job = paused(waiting.wait_on_fd, { args: ints(fd, 1e9) });
  let resumes = 0;
  for (const end = Date.now() + 250; Date.now() < end; resumes++) {
    await job.wait.ready();
    assert.equal(job.resume(), JobStatus.Paused);
  }
  return resumes;
}

test("a job resumes when its fd is readable, also above 1024", async () => {
  for (const lowest of [3, 2000]) {
    const { reader, writer } = openPipe();
    const fd = invoke(waiting.move_fd_above, reader, lowest);
    assert(fd >= lowest);
    const running = waitOn(fd);
    assert(await staysPending(running));
    invoke(waiting.write_byte, writer);
    assert.equal(await running, 1);
    closeFds(fd, writer);
  }
});

test("any of a context's fds wakes it, even one that is set during the wait", async () => {
  using quiet = new WakeFd(), late = new WakeFd(), wait = new WaitContext();
  wait.setFd("quiet", quiet.fd);
  const ready = wait.ready();
  assert(await staysPending(ready));
  wait.setFd("late", late.fd);
  assert(await staysPending(ready));
  late.signal();
  await ready;
  assert.deepEqual([late.clear(), late.clear(), quiet.clear()], [true, false, false]);
});

test("an fd that two contexts share wakes both, and outlasts either", async () => {
  using wake = new WakeFd();
  const controller = new AbortController();
  const leaver = run(waiting.wait_on_fd, { args: ints(wake.fd, 1), signal: controller.signal });
  const stayers = Promise.all([waitOn(wake.fd), waitOn(wake.fd)]);
  assert(await staysPending(stayers));
  controller.abort();
  await assert.rejects(leaver, { name: "AbortError" });
  wake.signal();
  assert.deepEqual(await stayers, [1, 1]);
});

test("an fd that is closed, before or during the wait, rejects", async () => {
  await assert.rejects(waitOn(1 << 20), { code: "BAD_FD", message: /fd 1048576/ });

  const { reader, writer } = openPipe();
  const wake = new WakeFd();
  const moved = invoke(waiting.move_fd_above, reader, 900);
  const runs = [moved, wake.fd].map((fd) => waitOn(fd));
  const rejections = runs.map((running) => assert.rejects(running, { code: "BAD_FD" }));
  assert(await staysPending(Promise.race(runs)));
  closeFds(moved);
  wake.close();
  await Promise.all(rejections);
  closeFds(writer);
});

test("a hung-up fd or a regular file resumes the job, without spinning", async () => {
  const { reader, writer } = openPipe();
  const running = waitOn(reader);
  assert(await staysPending(running));
  closeFds(writer);
  assert.equal(await running, 1);

  for (const fd of [reader, invoke(waiting.open_file)]) {
    assert(await resumesOn(fd) < 400);
    closeFds(fd);
  }
});

test("a readable fd does not spin a job that waits for a promise", async () => {
  using wake = new WakeFd();
  wake.signal();
  using job = paused(function* () {
    currentJob().wait.setFd("ready", wake.fd);
    yield* until(sleep(50));
    yield* pause();
  });
  let waits = 0;
  for (; job.resume() === JobStatus.Paused; waits++) await job.wait.ready();
  assert.equal(waits, 2);
});
