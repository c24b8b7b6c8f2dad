import assert from "node:assert/strict";
import { pause, run, until } from "../../../mod.ts";
import { bodies, fixture, ints } from "../../support/fixtures.ts";
import { scenarios } from "../../support/scenario.ts";

const { poll_fds } = fixture("polling");

/** As a test tool does, except that nothing ever advances the clock. */
function fakeTimers() {
  const names = ["setTimeout", "setInterval", "setImmediate", "queueMicrotask"];
  const real = names.map((name) => [name, globalThis[name]]);
  const clocks = [Date.now, performance.now];
  for (const name of names) globalThis[name] = () => 0;
  Date.now = performance.now = () => 0;
  return () => {
    Object.assign(globalThis, Object.fromEntries(real));
    [Date.now, performance.now] = clocks;
  };
}

/** Work that outlasts a slice, is polled with a back-off, and sleeps. */
async function workInEveryWay() {
  const results = await Promise.all([
    run(bodies.offload_times, { args: ints(5000) }),
    run(bodies.pause_times, { args: ints(80) }),
    run(poll_fds, { args: ints(10) }),
    run(function* () {
      for (let i = 0; i < 80; i++) yield* pause();
      for (let i = 0; i < 20_000; i++) yield* until(i);
      return "done";
    }),
  ]);
  assert.deepEqual(results, [5000, 80, 0, "done"]);
}

await scenarios({
  async fromTheStart() {
    bodies.offload_times;
    fakeTimers();
    await workInEveryWay();
    console.log("finished");
  },

  async forAWhile() {
    await workInEveryWay();
    const restore = fakeTimers();
    await workInEveryWay();
    restore();
    await workInEveryWay();
    console.log("finished");
  },
});
