// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "../support/harness.ts";
import { HAS_PROC } from "../support/resources.ts";
import { passScenario, RUNTIME } from "../support/scenario.ts";
import { countWakeUps } from "./wake_ups/watch.ts";

test("no wake-up is lost by an event loop that is going to sleep", async () => {
  // Without the watchdog, Deno 2.5 loses about one in a thousand, and Deno 2.9 far fewer.
  const total = RUNTIME === "deno" ? 100_000 : 10_000;
  assert.equal(await countWakeUps(RUNTIME, process.execPath, total), total);
});

test(
  "the loop waker's thread stops waking once every wake-up is answered",
  HAS_PROC,
  () => passScenario(new URL("./scenarios/loop_waker.ts", import.meta.url), "idle"),
);
