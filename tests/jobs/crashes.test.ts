// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { forgive } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { crashScenario, passScenario, runScenario } from "../support/scenario.ts";

const file = new URL("./scenarios/crashes.ts", import.meta.url);

for (
  const [title, name, report] of [
    ["a bad pointer", "faults", /^fermata: the job faults ended the process with .*a bad pointer/],
    ["an abort", "aborts", /the job aborts ended the process with .*assertion.*UnsafeCallback/],
    ["a trap", "traps", /the job traps ended the process/],
    [
      "an arithmetic signal",
      "divides",
      /the job raises ended .* (SIGFPE|arithmetic).*division by zero/,
    ],
    ["an exit", "exits", /the job exits ended the process with exit\(\)/],
    ["a job that has a name", "named", /the job thumbnail 7 ended/],
    ["the next job on that stack", "onceNamed", /the job faults ended/],
    ["offloaded work", "faultsOnTheEngine", /work offloaded by the job faults_on_the_engine ended/],
    [
      "an overflow of offloaded work",
      "overflowsTheEngine",
      /overflowed its stack of 8388608 bytes$/,
    ],
  ]
) {
  test(`one line names the job and the likely cause: ${title}`, async () => {
    const { reports, stderr } = await crashScenario(file, name);
    assert.equal(reports.length, 1, stderr);
    assert.match(reports[0], report);
    assert.doesNotMatch(reports[0], /stackSize/);
  });
}

test("a crash outside any job is not reported", async () => {
  assert.deepEqual((await crashScenario(file, "outsideAnyJob")).reports, []);
});

test("a signal that another handler recovers from is not reported", async () => {
  for (const [name, env] of [["recovers", { RECOVER: "1" }], ["listensForAbort", {}]]) {
    const { code, stdout, stderr } = await runScenario(file, name, { env });
    assert.deepEqual([code, stdout], [0, "recovered\n"], stderr);
    assert.doesNotMatch(stderr, /fermata: /);
  }
});

test("a crash test fails if its child does not get as far as the crash", async () => {
  const error = await crashScenario(file, "noSuchScenario").catch((error) => error);
  forgive(error);
  assert.match(error.message, /noSuchScenario ended with 1/);
});

test("offloaded work has a stack of 8 MiB", () => passScenario(file, "deepWork"));
