// @ts-nocheck: tests are untyped
// What goes wrong with real libraries and servers. Each runs in a process whose fds can be counted.

import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { passScenario } from "../support/scenario.ts";
import { CLIENTS } from "./clients.ts";

const SCENARIOS = new URL("scenarios/clients.ts", import.meta.url);
const FAULTS = {
  killed: "a server that is killed in mid-query gives the library's error",
  silent: "a server that never answers gives the abort's reason",
  refused: "a connection that is refused gives the library's error",
  aborted: "a connection whose query is aborted never gives a stale answer",
  noFds: "running out of fds gives the library's error",
  workers: "two Workers use it at once",
};

for (const [CLIENT, { packages }] of Object.entries(CLIENTS)) {
  const options = needs(...packages);
  for (const [fault, title] of Object.entries(FAULTS)) {
    test(`${CLIENT}: ${title}`, options, () => passScenario(SCENARIOS, fault, { env: { CLIENT } }));
  }
}
