// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Job } from "../../mod.ts";
import { bodies } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";

const scenarios = new URL("./scenarios/hostile_input.ts", import.meta.url);

test("arguments that lie about their length are copied as they are", async () => {
  const args = Object.defineProperty(Uint8Array.of(1, 2), "length", { value: 2 ** 30 });
  const job = new Job(bodies.echo, { args });
  await job.run();
  assert.deepEqual([...job.output], [1, 2]);
});

test("an allocator cannot replace itself", () => passScenario(scenarios, "replacedAllocator"));
test("jobs that start as JavaScript's stack runs out finish or fail", () =>
  passScenario(scenarios, "exhaustedStack"));
test("jobs and contexts that end within one turn of the event loop take no lasting memory", () =>
  passScenario(scenarios, "oneLongTurn"));
