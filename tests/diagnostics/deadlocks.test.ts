// @ts-nocheck: tests are untyped
// Reports of calls that wait for each other, and of what an old call keeps.

import assert from "node:assert/strict";
import { test } from "../support/harness.ts";
import { finished, firstReport } from "./support.ts";

test("calls that wait for each other's mutexes are named, and a CallLock cures it", async () => {
  const report = await firstReport("deadlocks", "mutexes");
  assert.match(report, /^fermata: deadlock: /);
  assert.match(report, /deposit waits for the mutex at 0x\w+, held by withdraw\n/);
  assert.match(report, /withdraw waits for the mutex at 0x\w+, held by deposit\n/);
  assert.match(report, /give them one `CallLock`/);
  assert.equal((await finished("deadlocks", "mutexes", { LOCK: "1" })).stderr, "");
});

const ASKS = "visit waits for its handler, which called query";
const WAITS = "query waits for the CallLock held by visit";
const CYCLES = {
  ownLock: [ASKS, WAITS],
  ownLockByAcquire: [ASKS, WAITS].map((line) => line.replace("query", "acquire()")),
  ownLockNested: [ASKS.replace("query", "hold"), ASKS.replace("visit", "hold"), WAITS],
  ownLockAfterAwait: ["visit waits for its handler, and a handler called query", WAITS],
  twoLocks: [ASKS, WAITS, ASKS, WAITS],
  ownMutex: [
    "hold waits for its handler, which called want",
    "want waits for the mutex held by hold",
  ],
};

for (const [name, steps] of Object.entries(CYCLES)) {
  test(`a handler's deadlock is reported with each step: ${name}`, async () => {
    const report = await firstReport("deadlocks", name);
    assert.match(report, /^fermata: likely deadlock: /);
    assert.deepEqual(report.match(/(?<=^ {4}).*/gm).sort(), steps.sort());
  });
}

test("a slow handler with a queue, a call that is not awaited and `lock: null` are none", async () => {
  assert.equal((await finished("deadlocks", "noDeadlock")).stderr, "");
});

test("a call that keeps many closed callbacks is named, and `now` cures it", async () => {
  const { stderr } = await finished("deadlocks", "kept");
  assert.match(
    stderr,
    /^fermata: 10000 closed callbacks cannot be freed until read_pipe has ended/,
  );
  assert.equal(stderr.match(/^fermata/gm).length, 1);
  assert.equal((await finished("deadlocks", "kept", { NOW: "1" })).stderr, "");
});
