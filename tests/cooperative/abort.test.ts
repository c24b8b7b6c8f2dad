// @ts-nocheck: tests are untyped
// What ends a wait early.

import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { keeper, pausing, plain } from "./fds.ts";
import {
  BLOCKING,
  channel,
  cooperative,
  EBADF,
  ECANCELED,
  ECONNABORTED,
  ECONNRESET,
  openCooperative,
  ordinary,
  step,
  temporaryFolder,
} from "./support.ts";

const SCENARIOS = new URL("scenarios/faults.ts", import.meta.url);
/** The error with which an abort ends each way to wait, although the library retries `EINTR`. */
const WAYS = {
  read: ECONNRESET,
  recv: ECONNRESET,
  write: ECONNRESET,
  accept: ECONNABORTED,
  poll: 0,
  select: 0,
  epoll_wait: 0,
  nanosleep: 0,
};
const END_OF_FILE = -1000;
const REASON = new Error("no longer wanted");
const isReason = (error) => error === REASON;

/** Starts a call, and gives it with a way to abort it. */
function start(call, ...args) {
  const controller = new AbortController();
  const promise = call.with({ signal: controller.signal })(...args);
  return Object.assign(promise, { abort: () => controller.abort(REASON) });
}

for (const [place, thread] of [["a fiber", false], ["a thread", true]]) {
  for (const [way, error] of Object.entries(WAYS)) {
    test(`an abort ends ${way} on ${place}, and the library cleans up`, async () => {
      for (const [abort, expected] of [["interrupt", error], ["force", ECANCELED]]) {
        using fds = channel();
        const call = start(cooperative.wait_in.with({ thread, abort }), way, fds.near);
        await eventually(() => ordinary.count_under_way() === 1);
        assert(await staysPending(call));
        call.abort();
        await assert.rejects(call, isReason);
        assert.deepEqual([ordinary.count_under_way(), ordinary.get_last_error()], [0, expected]);
      }
    });
  }

  test(`an abort ends a pipe on ${place}, and a device that is always ready`, async () => {
    using fds = channel("pipe");
    const results = [];
    const options = { thread, discard: (result) => results.push(result) };
    for (const [name, ...args] of [["take", fds.near], ["read_for_ever"]]) {
      const call = start(cooperative[name].with(options), ...args);
      assert(await staysPending(call));
      call.abort();
      await assert.rejects(call, isReason);
    }
    assert.deepEqual(results, [END_OF_FILE, 0]);
  });

  test(`an event loop on ${place} hears of an abort from its connection`, async () => {
    using keep = keeper();
    const [bell, listener] = [keep(plain.open_eventfd()), keep(plain.open_listener())];
    const [connection, results] = [keep(plain.dial(listener)), []];
    plain.set_nonblocking(connection);
    const run = pausing.run_loop.with({ thread, discard: (result) => results.push(result) });
    const call = start(run, bell, connection);
    assert(await staysPending(call));
    call.abort();
    await assert.rejects(call, isReason);
    assert.deepEqual(results, [-ECONNRESET]);
  });

  test(`an event loop on ${place} that has no connection neither fails nor spins`, async () => {
    using keep = keeper();
    const bell = keep(plain.open_eventfd());
    const call = start(pausing.run_loop.with({ thread }), bell, -1);
    assert(await staysPending(call));
    call.abort();
    await eventually(() => plain.count_rounds() === 100);
    assert(await staysPending(call));
    assert.equal(plain.count_rounds(), 100);
    plain.ring(bell);
    await assert.rejects(call, isReason);
  });
}

test("an abort leaves the fd, and the other calls that wait on it, as they were", async () => {
  for (const kind of ["pair", "pipe"]) {
    using fds = channel(kind);
    const [aborted, other] = [0, 1].map(() => start(cooperative.take, fds.near));
    aborted.abort();
    await assert.rejects(aborted, isReason);
    fds.put(7);
    assert.equal(await other, 7);
  }
});

test("a call that is aborted in a callback does not wait afterwards", async () => {
  using fds = channel();
  using never = step(() => new Promise(() => {}));
  fds.put(1);
  const call = start(cooperative.take_around, never.pointer, fds.near);
  call.abort();
  await assert.rejects(call, isReason);
});

test("an aborted call can still use its files", async () => {
  using fds = channel();
  using folder = temporaryFolder();
  const results = [];
  const keep = cooperative.keep_journal.with({ discard: (result) => results.push(result) });
  const call = start(keep, fds.near, `${folder.path}/journal`);
  call.abort();
  await assert.rejects(call, isReason);
  assert.deepEqual(results, [1000]);
});

test("a library that ignores an abort does not stop the event loop", async () => {
  using fds = channel();
  const calls = [start(cooperative.take_stubbornly, fds.near), start(cooperative.sleep_stubbornly)];
  for (const call of calls) call.abort();
  const rejected = Promise.all(calls.map((call) => assert.rejects(call, isReason)));
  assert(await staysPending(calls[0]));
  fds.put(7);
  await rejected;
});

test("`discard` gets the result of a call that has failed, and of no other", async () => {
  using fds = channel();
  const discarded = [];
  const take = cooperative.take.with({ discard: (result) => discarded.push(result) });
  const [aborted, other] = [0, 1].map(() => start(take, fds.near));
  aborted.abort();
  await assert.rejects(aborted, isReason);
  fds.put(7);
  assert.deepEqual([await other, discarded], [7, [-ECONNRESET]]);
  await assert.rejects(take.with({ signal: AbortSignal.abort(REASON) })(fds.near), isReason);
  assert.deepEqual(discarded, [-ECONNRESET]);
  assert.throws(() => take.with({ discard: 1 }), { name: "TypeError", message: /discard/ });
});

test("closing the fd fails its wait with EBADF", async () => {
  const fds = channel();
  const taken = cooperative.take(fds.near);
  await sleep(5);
  fds[Symbol.dispose]();
  assert.equal(await taken, -EBADF);
});

test("a wait whose fd has become another file's does not touch that file", async () => {
  using fds = channel();
  const other = channel();
  const taken = cooperative.take(fds.near);
  await sleep(5);
  other.put(7);
  ordinary.move_fd(other.near, fds.near);
  assert.equal(await taken, -EBADF);
  assert.equal(ordinary.take(fds.near), 7);
  ordinary.close_fd(other.far);
});

test("a library that is closed during a wait stays loaded until that ends", async () => {
  using fds = channel();
  const library = openCooperative(compileLibrary(BLOCKING, "-DCLOSED"));
  const { take } = library.symbols;
  const [aborted, other] = [0, 1].map(() => start(take, fds.near));
  library.close();
  await assert.rejects(take(fds.near), { code: "CLOSED" });
  aborted.abort();
  await assert.rejects(aborted, isReason);
  fds.put(7);
  assert.equal(await other, 7);
});

test("a name lookup leaves the event loop free, and can be aborted", () => {
  const env = { LD_PRELOAD: compileLibrary("tests/cooperative/fixtures/slow_resolver.c") };
  return passScenario(SCENARIOS, "slowLookups", { env });
});

test("10,000 calls that are aborted give back their stacks and fds", () => {
  return passScenario(SCENARIOS, "manyAborts");
});

test("10,000 calls that are aborted give back their memory", () => {
  return passScenario(SCENARIOS, "memoryOfAborts");
});

test("calls wait when the fds have run out, the first of them too", () => {
  return passScenario(SCENARIOS, "noFds");
});

test("a Worker that ends frees its waiting calls", () => passScenario(SCENARIOS, "workersEnd"));

test("a waiting call keeps the process alive, and no longer", async () => {
  assert.equal(await passScenario(SCENARIOS, "lastWait"), "0\n");
});
