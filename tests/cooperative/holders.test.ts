// @ts-nocheck: tests are untyped
// Calls that pause while they hold a lock. If a waiter blocks wrongly, its test hangs.

import assert from "node:assert/strict";
import process from "node:process";
import { test } from "../support/harness.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import { passScenario, runScenario } from "../support/scenario.ts";
import { cooperative, KINDS, NO_FD, onThread, ordinary, path, suspending } from "./holders.ts";
import { BLOCKERS, CONDITION, FUTEX, MUTEX, RECURSIVE, WRITER } from "./holders.ts";
import { channel, cooperative as others, int, step } from "./support.ts";

const SCENARIOS = new URL("scenarios/holders.ts", import.meta.url);
const [EAGAIN, ETIMEDOUT] = [11, 110];

for (const [kind, name] of KINDS.entries()) {
  test(`calls pause under a ${name}, and take turns`, async () => {
    using fds = channel();
    const calls = Array.from({ length: 20 }, () => cooperative.hold(kind, fds.near, null));
    await sleep(2);
    assert.equal(ordinary.count_inside(), 1);
    fds.put(...calls.keys());
    assert.deepEqual(new Set(await Promise.all(calls)), new Set(calls.keys()));
  });

  test(`a call pauses for a ${name} of another thread's, which waits in its turn`, async () => {
    using fds = channel();
    for (const [first, second] of [[onThread, cooperative], [cooperative, onThread]]) {
      const holder = first.hold(kind, fds.near, null);
      await eventually(() => ordinary.count_inside() === 1);
      const waiter = second.hold(kind, fds.near, null);
      await sleep(5);
      fds.put(1, 2);
      assert.deepEqual([await holder, await waiter], [1, 2]);
    }
  });

  for (const [who, block] of Object.entries(BLOCKERS)) {
    test(`${who} runs the holder of a ${name} forward`, async () => {
      using fds = channel();
      const calls = [0, 1].map(() => cooperative.hold(kind, fds.near, null));
      fds.put(7, 8);
      assert.equal(await block(kind), 0);
      assert.deepEqual(await Promise.all(calls), [7, 8]);
    });
  }

  test(`an abort ends the wait of a ${name}'s holder, but not a wait for it`, async () => {
    using fds = channel();
    const controllers = [new AbortController(), new AbortController()];
    const [holder, aborted] = controllers.map(({ signal }) =>
      cooperative.hold.with({ signal })(kind, fds.near, null)
    );
    using other = channel();
    const last = cooperative.hold(kind, other.near, null);
    controllers[1].abort();
    assert(await staysPending(aborted));
    controllers[0].abort();
    other.put(7);
    await Promise.all([holder, aborted].map((it) => assert.rejects(it, { name: "AbortError" })));
    assert.equal(await last, 7);
  });
}

for (const kind of [MUTEX, FUTEX]) {
  test(`a call that takes a ${KINDS[kind]} in a loop does not keep it`, async () => {
    const hog = cooperative.hog(kind);
    assert.equal(ordinary.pass(kind), 1);
    if (kind === MUTEX) assert.equal(await cooperative.pass(kind), 1);
    ordinary.stop();
    await hog;
  });
}

test("a holder is run forward through other locks, and by a loop of tries", async () => {
  using fds = channel();
  const inner = cooperative.hold(CONDITION, fds.near, null);
  const outer = cooperative.hold_two(MUTEX, CONDITION, fds.near);
  fds.put(1, 2);
  assert.equal(ordinary.pass_by_trying(), 1);
  assert.deepEqual([await inner, await outer], [1, 2]);
});

test("calls that are run forward keep their own results, and their handlers run later", async () => {
  using fds = channel();
  const seen = [];
  using note = step((byte) => seen.push(byte) - 1);
  const bystander = others.take_around(note.pointer, fds.near);
  const hog = cooperative.hog(WRITER);
  fds.put(7, 8);
  for (let i = 0; i < 5; i++) assert.equal(ordinary.pass(WRITER), 1);
  assert.deepEqual(seen, []);
  ordinary.stop();
  assert.deepEqual([await hog, await bystander, seen], [1, 8, [7]]);
});

test("a call pauses to join a thread, and an ordinary one runs calls forward", async () => {
  using fds = channel();
  const holder = cooperative.hold(MUTEX, fds.near, null);
  const joiner = cooperative.join_passer(MUTEX);
  assert(await staysPending(joiner));
  fds.put(7);
  assert.equal(ordinary.join_passer(MUTEX), 1);
  assert.deepEqual([await holder, await joiner], [7, 1]);
});

test("a call pauses while another thread runs an initialiser", async () => {
  using fds = channel();
  const first = onThread.read_once(fds.near);
  await eventually(() => ordinary.count_inside() === 1);
  const second = cooperative.read_once(fds.near);
  fds.put(7);
  assert.deepEqual([await first, await second], [7, 7]);
});

test(
  "a hot function of Deno's own FFI runs a holder forward",
  { skip: !globalThis.Deno },
  async () => {
    const library = Deno.dlopen(path, { pass: int("i32") });
    const pass = (kind) => library.symbols.pass(kind);
    for (let i = 0; i < 200_000; i++) pass(MUTEX);
    using fds = channel();
    for (const kind of [MUTEX, FUTEX]) {
      const holder = cooperative.hold(kind, fds.near, null);
      fds.put(7);
      assert.equal(pass(kind), 1);
      assert.equal(await holder, 7);
    }
    library.close();
  },
);

test("an ordinary call throws if the holder needs the event loop, and others wait", async () => {
  using fds = channel();
  using slow = step(() => sleep(20, 0));
  for (const fd of [NO_FD, fds.near]) {
    const holder = cooperative.hold(MUTEX, fd, slow.pointer);
    if (fd !== NO_FD) fds.put(0);
    assert.throws(() => ordinary.pass(MUTEX), { code: "PAUSE_BLOCKED", message: /pass: .* lock/ });
    assert.deepEqual([await suspending.pass(MUTEX), await holder], [1, 0]);
  }
  assert.equal(ordinary.pass(MUTEX), 1);
});

test("a holder's handler may lock its recursive mutex again", async () => {
  using again = step(async () => ordinary.pass(await sleep(1, RECURSIVE)));
  assert.equal(await cooperative.hold(RECURSIVE, NO_FD, again.pointer), 0);
});

for (const WHO of Object.keys(BLOCKERS)) {
  for (const memory of ["buffer", "stack"]) {
    test(`${WHO} does not resume a holder whose ${memory} was transferred`, async () => {
      await passScenario(SCENARIOS, `${memory}Transferred`, { env: { WHO } });
    });
  }
}

test("running a holder forward leaves each `after` its own last error", async () => {
  using fds = channel();
  using others = channel();
  const after = () => ordinary.get_last_error();
  const holder = cooperative.fail_holding.with({ after })(MUTEX, fds.near, 1);
  const read = cooperative.fail_reading.with({ after: (byte) => [byte, after()] });
  const bystanders = [2, 3, 4, 5].map(() => read(others.near));
  others.put(2, 3, 4, 5);
  fds.put(0);
  ordinary.fail_holding(MUTEX, NO_FD, 9);
  assert.equal(await holder, 1);
  // A call whose time slice has ended yields before it reads, so any of them may get any byte.
  assert.deepEqual((await Promise.all(bystanders)).sort(), [[2, 2], [3, 3], [4, 4], [5, 5]]);
});

test("a call with `after` is run forward in the end, in case it holds a futex", async () => {
  using fds = channel();
  const holder = cooperative.hold.with({ after: (byte) => byte + 1 })(FUTEX, fds.near, null);
  fds.put(7);
  assert.deepEqual([ordinary.pass(FUTEX), await holder], [1, 8]);
});

test("a wait that can never end says so", async () => {
  const { stderr } = await runScenario(SCENARIOS, "stuck", { until: /fermata: .*\n/ });
  assert.match(stderr, /^fermata: a call that cannot pause is blocking the event loop/m);
});

test("a Worker's end unlocks what its calls hold", () => passScenario(SCENARIOS, "workerEnds"));

test("thousands wait on a semaphore, and any thread or handler can post", async () => {
  let done = 0;
  const waiters = Array.from({ length: 3000 }, () => cooperative.decrement().then(() => done++));
  const posts = [
    () => onThread.increment(1),
    ordinary.increment_in_handler,
    () => cooperative.increment(1),
  ];
  for (const [index, post] of posts.entries()) {
    await post();
    await waiters[index];
    assert.equal(done, index + 1);
  }
  ordinary.increment(waiters.length - done);
  await Promise.all(waiters);
});

test("futex calls give the kernel's results, and other system calls pass through", async () => {
  assert.equal(await cooperative.wait_on_word(1, 5), EAGAIN);
  assert.equal(await cooperative.wait_on_word(0, 5), ETIMEDOUT);
  const waiters = [0, 1, 2].map(() => cooperative.wait_on_word(0, 999));
  assert.deepEqual([1, 5, 5].map((most) => ordinary.wake_on_word(most)), [1, 2, 0]);
  assert.deepEqual(await Promise.all(waiters), [0, 0, 0]);
  assert.equal(await cooperative.own_pid(), process.pid);
});
