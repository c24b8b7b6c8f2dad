// @ts-nocheck: tests are untyped
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";
import { FIRST_USES } from "./scenarios/first_uses.ts";

const SCENARIOS = new URL("scenarios/first_use.ts", import.meta.url);

for (const name of Object.keys(FIRST_USES)) {
  test(`${name} works as the first thing in a process`, () => passScenario(SCENARIOS, name));
}

test("and each does in a Worker", () => passScenario(SCENARIOS, "in Workers"));
