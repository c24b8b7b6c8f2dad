import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { run } from "../../../mod.ts";
import { invoke, waiting } from "../../support/fixtures.ts";
import { eventually, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

/** How often the thread that repeats wake-ups has gone to sleep. */
function watchdogSleeps() {
  const statuses = readdirSync("/proc/self/task")
    .map((id) => readFileSync(`/proc/self/task/${id}/status`, "utf8"));
  const status = statuses.find((text) => text.startsWith("Name:\tfermata-rewake\n"));
  return Number(status.match(/^voluntary_ctxt_switches:\s*(\d+)/m)[1]);
}

await scenarios({
  async idle() {
    const running = run(waiting.await_callback);
    await sleep(20);
    invoke(waiting.fire_kept_callback, 1);
    // The event loop is blocked, so the wake-up is repeated.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    assert.equal(await running, 1);

    await eventually(async () => {
      const before = watchdogSleeps();
      await sleep(300);
      assert(before > 1);
      assert.equal(watchdogSleeps(), before);
    });
  },
});
