// deno task wake-ups [N] [RUNTIME...]: wakes each runtime's event loop N times, and fails at a loss.

import assert from "node:assert/strict";
import process from "node:process";
import { bunPath, newestNodePath, oldestDenoPath } from "../../../scripts/tools/mod.ts";
import { countWakeUps } from "./watch.ts";

const RUNTIMES = {
  "oldest-deno": () => ["deno", oldestDenoPath()],
  "deno": () => ["deno", process.execPath],
  "node": () => ["node", "node"],
  "newest-node": () => ["node", newestNodePath()],
  "bun": () => ["bun", bunPath()],
};

const [count = "10000000", ...names] = process.argv.slice(2);
const total = Number(count);
assert(Number.isSafeInteger(total) && total > 0, `${count} is not a number of wake-ups`);
for (const name of names) {
  assert(Object.hasOwn(RUNTIMES, name), `${name} is not one of ${Object.keys(RUNTIMES)}`);
}

for (const name of names.length > 0 ? names : Object.keys(RUNTIMES)) {
  const start = Date.now();
  const arrived = await countWakeUps(...RUNTIMES[name](), total);
  console.log(`${name}: ${arrived} of ${total} in ${Math.round((Date.now() - start) / 1000)} s`);
  assert.equal(arrived, total);
}
