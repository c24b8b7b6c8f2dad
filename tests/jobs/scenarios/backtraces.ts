import assert from "node:assert/strict";
import { fixture, invoke } from "../../support/fixtures.ts";
import { scenarios } from "../../support/scenario.ts";

const profile = (...flags) =>
  assert(invoke(fixture("backtraces", ...flags).take_backtraces) >= 500);

await scenarios({
  optimised: () => profile(),
  unoptimised: () => profile("-O0"),
});
