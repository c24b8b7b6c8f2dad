import assert from "node:assert/strict";
import { scenarios } from "../scenario.ts";

await scenarios({
  swallows: () => Promise.resolve().then(() => assert.fail("lost")).catch(() => {}),
});
