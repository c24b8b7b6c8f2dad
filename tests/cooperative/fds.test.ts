// @ts-nocheck: tests are untyped
// Fds that calls share, that are closed under them, or that a sandbox restricts.

import assert from "node:assert/strict";
import { test } from "../support/harness.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { keeper, pausing, plain } from "./fds.ts";
import { channel, cooperative, EAGAIN, EBADF, ordinary } from "./support.ts";

const SCENARIOS = new URL("scenarios/sandbox.ts", import.meta.url);

/** After this, the socket's reads wait without asking for its flags. */
async function converse(fds) {
  for (let reply = 0; reply < 20; reply++) {
    const asked = pausing.ask(fds.near);
    await sleep(1);
    fds.put(reply);
    assert.equal(await asked, reply);
  }
}

const WAITS = {
  poll: (fd) => pausing.take_when_ready("poll", fd),
  select: (fd) => pausing.take_when_ready("select", fd),
  read: (fd) => cooperative.take(fd),
  "a request": (fd) => pausing.ask(fd),
};

for (const [name, wait] of Object.entries(WAITS)) {
  test(`${name} leaves a new socket's data alone, even when the old one has some`, async () => {
    using keep = keeper();
    using old = channel();
    const other = channel();
    keep(other.far);
    await converse(old);
    const waiting = wait(old.near);
    await sleep(1);
    keep(plain.duplicate(old.near));
    other.put(7);
    ordinary.move_fd(other.near, old.near);
    old.put(8);
    assert.equal(await waiting, -EBADF);
    assert.equal(ordinary.take(old.near), 7);
  });
}

test("a socket that has always blocked gives EAGAIN once it does not", async () => {
  using fds = channel();
  await converse(fds);
  plain.set_nonblocking(fds.near);
  assert.deepEqual([await pausing.ask(fds.near), await pausing.ask(fds.near)], [-EAGAIN, -EAGAIN]);
});

test("more epoll sets wait for one fd than Linux would let be nested", async () => {
  using keep = keeper();
  const bell = keep(plain.open_eventfd());
  const calls = [];
  while (calls.length < 600) {
    calls.push(pausing.wait_in_set(keep(plain.open_set(bell))));
    if (calls.length % 100 === 0) await sleep(1);
  }
  assert(await staysPending(Promise.race(calls)));
  plain.ring(bell);
  assert.deepEqual(await Promise.all(calls), calls.map(() => bell));
});

test("a wait in an epoll set does not take the events of the next with its number", async () => {
  using keep = keeper();
  const [quiet, rung] = [0, 1].map(() => keep(plain.open_eventfd()));
  const set = keep(plain.open_set(quiet));
  const waiting = pausing.wait_in_set(set);
  await sleep(5);
  plain.ring(rung);
  ordinary.move_fd(plain.open_set(rung), set);
  assert.equal(await waiting, -EBADF);
});

test("on a thread, a read of an eventfd does not take the count of the next with its number", async () => {
  using keep = keeper();
  const [old, other] = [keep(plain.open_blocking_eventfd()), plain.open_blocking_eventfd()];
  const kept = keep(plain.duplicate(old));
  const { signal } = new AbortController();
  await pausing.ring.with({ thread: true })(other);
  const count = plain.count_fds();
  const waiting = pausing.take_count.with({ thread: true, signal })(old);
  // A call on a thread opens two fds as it begins to wait.
  await eventually(() => plain.count_fds() >= count + 2);
  ordinary.move_fd(other, old);
  plain.ring(kept);
  assert.deepEqual([await waiting, plain.take_count(old)], [-EBADF, 1]);
});

test("connections go to the calls that wait in accept, in their order", async () => {
  using keep = keeper();
  const listener = keep(plain.open_listener());
  const [controller, served, calls] = [new AbortController(), [], []];
  const first = pausing.admit.with({ signal: controller.signal })(listener);
  while (calls.length < 20) {
    const index = calls.length;
    await sleep(1);
    calls.push(pausing.admit(listener).then((result) => served.push(result || index)));
  }
  await sleep(5);
  // The first waiter is woken for this one, and must wake the next.
  keep(plain.dial(listener));
  controller.abort();
  await assert.rejects(first, { name: "AbortError" });
  await calls[0];
  for (const _ of calls.slice(1)) keep(plain.dial(listener));
  await Promise.all(calls);
  assert.deepEqual(served, calls.map((_, index) => index));
});

test("reads and writes work where a sandbox refuses the socket calls", () => {
  return passScenario(SCENARIOS, "refused");
});

test("pipes and files work where a socket call would end the process", () => {
  return passScenario(SCENARIOS, "fatal");
});
