// @ts-nocheck: tests are untyped
import { subscribe } from "node:diagnostics_channel";
import { configureDiagnostics, run } from "../../../mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { loadBodies } from "../support.ts";

const { spins, sleeps } = loadBodies();
const sleep = (milliseconds) => run(sleeps, { args: Int32Array.of(milliseconds) });

await scenarios({
  spin: () => run(spins),
  sleep: () => sleep(200),
  async published() {
    subscribe("fermata.stall", (message) => console.log(JSON.stringify(message)));
    configureDiagnostics({ stallMs: 20 });
    await sleep(900);
    await sleep(900);
  },
});
