// @ts-nocheck: tests are untyped
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { CallLock } from "../../../src/dlopen/mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { openStalls, step } from "../support.ts";

const c = openStalls({ cooperative: true });
const [lock, other] = [new CallLock(), new CallLock()];
const visit = (handler, held = lock) => c.visit.with({ lock: held })(step(handler).pointer);
const query = (wanted = lock) => c.query.with({ lock: wanted })(null);

function forever(promise) {
  setInterval(() => {}, 1000);
  return promise;
}

await scenarios({
  mutexes() {
    const { pointer } = step(() => sleep(1, 0));
    const options = { lock: process.env.LOCK ? lock : null };
    return Promise.all([c.deposit.with(options)(pointer), c.withdraw.with(options)(pointer)]);
  },
  ownLock: () => forever(visit(() => query())),
  ownLockByAcquire: () => forever(visit(() => lock.acquire())),
  ownLockNested: () => forever(visit(() => c.hold(step(() => query()).pointer))),
  ownLockAfterAwait: () =>
    forever(visit(async () => {
      await sleep(1);
      return await query();
    })),
  async twoLocks() {
    // Both calls hold their locks before either handler runs.
    const holds = [await lock.acquire(), await other.acquire()];
    const calls = [visit(() => query(other)), visit(() => query(lock), other)];
    for (const hold of holds) hold[Symbol.dispose]();
    await forever(Promise.all(calls));
  },
  ownMutex: () => forever(c.hold(step(() => c.want()).pointer)),
  async noDeadlock() {
    let later;
    await visit(() => (later = query(), 0));
    await Promise.all([later, visit(() => sleep(400, 0)), query(), query()]);
    await Promise.all([visit(() => sleep(400, 0)), query()]);
    await visit(() => query(null));
  },
  async kept() {
    const old = c.read_pipe();
    for (let i = 0; i < 12_000; i++) step(() => 0).close({ now: Boolean(process.env.NOW) });
    c.release();
    await old;
  },
});
