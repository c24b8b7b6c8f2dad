// @ts-nocheck: tests are untyped
// No client can end the process by leaving. FERMATA_SEED chooses other clients.

import { passScenario, RUNTIME } from "../support/scenario.ts";
import { test } from "./support.ts";

const file = new URL("./scenarios/hang_ups.ts", import.meta.url);

test("createServer outlives clients that leave at any stage of any protocol", () =>
  passScenario(file, "requests"));

test("so does one that takes HTTP/2 streams, and hears none of their errors", () =>
  passScenario(file, "streams"));

if (RUNTIME === "deno") {
  test("serve outlives clients that leave at any stage of any protocol", () =>
    passScenario(file, "serve"));
}
