// @ts-nocheck: tests are untyped
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";

const walks = new URL("./scenarios/random_walk.ts", import.meta.url);

for (const name of ["guardedStacks", "typescriptStacks"]) {
  test(`a random walk over the API ends only in documented errors: ${name}`, () =>
    passScenario(walks, name));
}
