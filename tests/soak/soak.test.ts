// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";

test("ten seconds of the soak lose no wake-up and leak nothing", async () => {
  const output = await passScenario(new URL("./main.ts", import.meta.url), "10");
  const totals = JSON.parse(output.trim().split("\n").at(-1));
  const kinds = "workers aborted starved byFd generator dropped sort tlsBySigner tlsByEngine";
  for (const kind of kinds.split(" ")) assert(totals[kind] > 0, `no ${kind} in ${output}`);
  assert(totals.withoutTimers.byCallback > 0, output);
});
