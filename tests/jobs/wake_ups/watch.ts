// @ts-nocheck: tests are untyped
// Runs sleeper.ts in a process of its own, and watches it from outside.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { clearTimeout, setTimeout } from "node:timers";
import { fileURLToPath } from "node:url";
import { NODE_FLAGS } from "../../../scripts/tools/mod.ts";
import { scaled } from "../../support/time_limit.ts";

const SLEEPER = fileURLToPath(new URL("./sleeper.ts", import.meta.url));
const FLAGS = { deno: ["run", "--allow-all", "--no-check"], node: NODE_FLAGS, bun: [] };
const STALL_MS = scaled(30_000);

/**
 * Does `total` wake-ups on `runtime`, whose program is at `path`, and gives the number that arrived.
 * It rejects if the process stalls or fails.
 */
export async function countWakeUps(runtime, path, total) {
  const stdio = ["ignore", "pipe", "inherit"];
  const child = spawn(path, [...FLAGS[runtime], SLEEPER, String(total)], { stdio });
  let count = 0;
  const stall = setTimeout(() => child.kill("SIGKILL"), STALL_MS);
  createInterface(child.stdout).on("line", (line) => {
    count = Number(line);
    stall.refresh();
  });
  const [code, signal] = await once(child, "close").finally(() => clearTimeout(stall));
  if (code === 0) return count;
  const end = child.killed ? "stalled" : `ended with ${signal ?? code}`;
  throw new Error(`${runtime} ${end} after ${count} of ${total} wake-ups`);
}
