// @ts-nocheck: tests are untyped
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";

const file = new URL("./scenarios/backtraces.ts", import.meta.url);

for (const name of ["optimised", "unoptimised"]) {
  test(`a backtrace at any instruction of a switch reaches the job's caller: ${name}`, () =>
    passScenario(file, name));
}
