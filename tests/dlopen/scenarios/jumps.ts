import assert from "node:assert/strict";
import { stats } from "../../../mod.ts";
import { AsyncCallback, CallLock, dlopen } from "../../../src/dlopen/mod.ts";
import { throwError } from "../../support/assertions.ts";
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

/** The bytes in use from `malloc`, once garbage is collected. */
async function allocated() {
  gc();
  await sleep(50);
  return mallinfo2 ? Number(new BigUint64Array(mallinfo2().buffer)[7]) : 0;
}

async function assertLeavesNothing(round) {
  const growthOfBatch = async () => {
    const heap = await allocated();
    for (let i = 0; i < ROUNDS; i++) await round();
    return await allocated() - heap;
  };
  await growthOfBatch();
  const before = { pool: stats(), stacks: addressKib() };
  // The runtime's compiler takes memory in some batches. A leak takes 32 bytes or more in each round.
  for (let batches = 1, growth; (growth = await growthOfBatch()) >= 24 * ROUNDS; batches++) {
    assert(batches < 8, `The heap still grows, by ${growth} bytes`);
  }
  assert.deepEqual([stats(), lock.locked], [before.pool, false]);
  // A stack takes 8 MiB of addresses.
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
    const fatal = step(() => (hasFired = true, throwError("the handler's error")), {
      noReturn: true,
    });
    ordinary.start_thread(fatal.pointer, 1);
    await eventually(() => hasFired);
    await sleep(500);
    assert.equal(ordinary.has_thread_ended(), 0);
    console.log("still here");
  },
});
