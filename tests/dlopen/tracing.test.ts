// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { tracingChannel } from "node:diagnostics_channel";
import { Job, loadJobs, run, until } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { CallLock, CallThread } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { nonblocking, step, suspending } from "./support.ts";

const channel = tracingChannel("fermata.call");
const { fail_later } = loadJobs(compileLibrary("tests/fixtures/failing.c"), ["fail_later"]);

/** The events of some work, each with its call's name and its outcome. */
async function eventsOf(work) {
  const events = [];
  const note = (event) => ({ name, result, error }) =>
    events.push([event, name, result ?? error?.code].filter((it) => it !== undefined).join(" "));
  const names = ["start", "end", "asyncStart", "asyncEnd", "error"];
  const subscribers = Object.fromEntries(names.map((event) => [event, note(event)]));
  channel.subscribe(subscribers);
  await work().catch(() => {});
  channel.unsubscribe(subscribers);
  return events;
}

const succeeding = (
  name,
) => [`start ${name}`, `end ${name}`, `asyncStart ${name} 7`, `asyncEnd ${name} 7`];

test("fermata.call covers each suspending call, wherever it runs", async () => {
  using slow = step((n) => sleep(1, n));
  using own = new CallThread();
  for (const thread of [false, true, own]) {
    const events = await eventsOf(() => suspending.apply.with({ thread })(slow.pointer, 7));
    assert.deepEqual(events, succeeding("apply"));
  }
});

test("it covers run() and job.run(), once each", async () => {
  function* seven() {
    return yield* until(sleep(1, 7));
  }
  assert.deepEqual(await eventsOf(() => run(seven)), succeeding("seven"));
  assert.deepEqual(await eventsOf(() => new Job(seven).run()), succeeding("seven"));
  const events = await eventsOf(() => run(fail_later));
  assert.deepEqual(events.slice(0, 3), [
    "start fail_later",
    "end fail_later",
    "error fail_later BODY_FAILED",
  ]);
});

test("a subscriber is heard from the next call on, though it loads the module late", () =>
  passScenario(new URL("scenarios/late_subscriber.ts", import.meta.url), "-"));

test("AsyncLocalStorage holds in handlers and generator bodies", async () => {
  const storage = new AsyncLocalStorage();
  using reading = step(() => sleep(1, storage.getStore()));
  using own = new CallThread();
  const lock = new CallLock();
  const sum = (options) => () => suspending.sum.with(options)(reading.pointer, 2, null);
  const works = [
    ...[{}, { lock }, { thread: true }, { thread: own }].map(sum),
    () => nonblocking.sum(reading.pointer, 2, null),
    () =>
      run(function* () {
        const before = storage.getStore();
        yield* until(sleep(1));
        return before + storage.getStore();
      }),
  ];
  for (const work of works) {
    assert.deepEqual(await Promise.all([1, 2, 3].map((n) => storage.run(n, work))), [2, 4, 6]);
  }
});
