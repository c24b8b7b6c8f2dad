// @ts-nocheck: tests are untyped
// Restarting a program that runs under `--watch`.

import assert from "node:assert/strict";
import { sleep } from "./resources.ts";

/**
 * Calls `save` until `hasRestarted()`, since a watcher misses a change that comes before it is
 * ready. Each try has longer than the last, so that a slow restart is not cut short for ever.
 */
export async function restartBy(save, hasRestarted) {
  for (const limitMs of [3_000, 9_000, 27_000]) {
    save();
    for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(5)) {
      if (hasRestarted()) return;
    }
  }
  assert.fail(`Never restarted: ${hasRestarted}`);
}
