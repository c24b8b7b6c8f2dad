// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { test } from "../support/harness.ts";
import { HAS_PROC } from "../support/resources.ts";
import { crashScenario, passScenario } from "../support/scenario.ts";

const allocators = new URL("./scenarios/allocators.ts", import.meta.url);
const bursts = new URL("./scenarios/bursts.ts", import.meta.url);
const guards = new URL("./scenarios/guards.ts", import.meta.url);
const large = new URL("./scenarios/large_stacks.ts", import.meta.url);
const runningOut = new URL("./scenarios/running_out.ts", import.meta.url);
const MPROTECT = { env: { FERMATA_GUARD: "mprotect" } };

for (
  const [title, name] of [
    ["an allocator in TypeScript may give another size, and gets its blocks back", "typescript"],
    ["bad blocks from TypeScript are errors, and the pool works afterwards", "badBlocks"],
    ["a block whose buffer is transferred is never run on", "transferred"],
    ["an allocator in C may give another size, null, or a tiny or misaligned block", "native"],
    ["an allocator is refused after the first allocation", "tooLate"],
  ]
) test(title, () => passScenario(allocators, name));

test("running out of address space is an error, and the pool works afterwards", () =>
  passScenario(guards, "noMemory"));
test("running out of mappings is an error, and the pool works afterwards", () =>
  passScenario(guards, "noMappings", MPROTECT));
test("stacks leave the process room under a limit on address space or data", HAS_PROC, async () => {
  await passScenario(runningOut, "addressSpace");
  await passScenario(runningOut, "data");
});
test(
  "guards leave mappings to a process that has used most of them",
  HAS_PROC,
  () => passScenario(runningOut, "crowdedMappings", MPROTECT),
);
test("the runtime's own traps still work", () => passScenario(guards, "otherTraps"));

test("a reused stack gives back the pages of a deep call", () => passScenario(large, "deepCall"));
test("thousands of large stacks take few mappings and little memory", () =>
  passScenario(large, "thousands"));

test("a burst gives back its addresses and page tables", HAS_PROC, async () => {
  await passScenario(bursts, "allEnd");
  await passScenario(bursts, "someStay");
  await passScenario(bursts, "someStay", MPROTECT);
});

test("an overflow ends the process at once, naming the job and stackSize", async () => {
  for (const [name, options] of [["overflow"], ["overflow", MPROTECT], ["overflowInWorker"]]) {
    const { reports } = await crashScenario(guards, name, options);
    assert.equal(reports.length, 1);
    assert.match(reports[0], /job pause_at_depth overflowed its stack of 65536 bytes.*stackSize/);
  }
});
