// @ts-nocheck: tests are untyped
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";
import { ENTRIES } from "./entries.ts";

const file = new URL("./scenarios/use.ts", import.meta.url);

for (const [entry, url] of ENTRIES) {
  for (const name of Object.keys(await import(url))) {
    test(`${name} of "${entry}" works as the first thing in a process, and in a Worker`, async () => {
      const env = { FERMATA_ENTRY: url, FERMATA_EXPORT: name };
      await Promise.all(["onMainThread", "inWorker"].map((it) => passScenario(file, it, { env })));
    });
  }
}
