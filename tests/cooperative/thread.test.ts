// @ts-nocheck: tests are untyped
// Where imports cannot be redirected, a call runs on a thread. These tests force that on Linux.

import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { passScenario } from "../support/scenario.ts";
import { CLIENTS } from "./clients.ts";

const SCENARIOS = new URL("scenarios/either_way.ts", import.meta.url);
const OF_CLIENTS = new URL("scenarios/clients.ts", import.meta.url);
const TITLES = {
  results: "results, errno and strings are the call's",
  many: "more calls wait at once than any pool has threads",
  callbacks: "callbacks await, fail their call, and see its signal",
  noReturn: "a callback that does not return ends the call",
  abort: "an aborted call rejects with the reason once C has returned",
  workerEnds: "a Worker ends while its calls wait",
};

for (const FERMATA_COOPERATIVE of ["redirect", "thread"]) {
  for (const [name, title] of Object.entries(TITLES)) {
    const env = { FERMATA_COOPERATIVE };
    test(`by ${FERMATA_COOPERATIVE}: ${title}`, () => passScenario(SCENARIOS, name, { env }));
  }
}

for (const [CLIENT, { packages }] of Object.entries(CLIENTS)) {
  test(
    `by thread: ${CLIENT} gives its answers and its errors, and aborts`,
    needs(...packages),
    async () => {
      const env = { CLIENT, FERMATA_COOPERATIVE: "thread" };
      for (const name of ["killed", "refused", "abortedOnce"]) {
        await passScenario(OF_CLIENTS, name, { env });
      }
    },
  );
}
