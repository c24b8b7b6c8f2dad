import assert from "node:assert/strict";
import { stats } from "../../../mod.ts";
import { AsyncCallback, CallLock, dlopen } from "../../../src/dlopen/mod.ts";
import { LIBC } from "../../support/libc.ts";
import { addressKib, eventually, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { JUMPS, openJumps } from "../jumps.ts";
import { ordinary, step } from "../support.ts";

const ROUNDS = 10_000;
const lock = new CallLock();
const { symbols } = openJumps({ suspending: true }, { lock });
const { mallinfo2 } = dlopen(LIBC, {
  mallinfo2: { parameters: [], result: { struct: Array(10).fill("usize") }, optional: true },
}).symbols;

/** The bytes in use from `malloc`. */
const allocated = () => mallinfo2 ? Number(new BigUint64Array(mallinfo2().buffer)[7]) : 0;

async function assertLeavesNothing(round) {
  const repeat = async () => {
    for (let i = 0; i < ROUNDS; i++) await round();
  };
  // The first time round also has the code compiled.
  await repeat();
  gc();
  const before = { pool: stats(), heap: allocated(), stacks: addressKib() };
  await repeat();
  assert.deepEqual([stats(), lock.locked], [before.pool, false]);
  // The least that malloc gives is 32 bytes, and a stack takes 8 MiB of addresses.
  await eventually(() => (gc(), allocated() - before.heap < 24 * ROUNDS));
  assert(addressKib() - before.stacks < ROUNDS * 1024);
}

await scenarios({
  async "many failures"() {
    for (const { guard, definition } of Object.values(JUMPS).slice(0, 2)) {
      using fatal = new AsyncCallback(definition, () => Promise.reject(7), { noReturn: true });
      await assertLeavesNothing(async () => {
        assert.equal(await symbols[guard](fatal.pointer, 1).catch((error) => error), 7);
      });
    }
  },

  async "many jumps"() {
    for (const { guard, definition, raise } of Object.values(JUMPS)) {
      const handler = (...args) => Promise.resolve(raise(symbols, ...args));
      using callback = new AsyncCallback(definition, handler);
      await assertLeavesNothing(async () => {
        assert.equal(await symbols[guard](callback.pointer, 1), 1001);
      });
    }
  },

  async "own thread"() {
    let hasFired = false;
    const fatal = step(() => (hasFired = true, assert.fail("the handler's error")), {
      noReturn: true,
    });
    ordinary.start_thread(fatal.pointer, 1);
    await eventually(() => hasFired);
    await sleep(500);
    assert.equal(ordinary.has_thread_ended(), 0);
    console.log("still here");
  },
});
