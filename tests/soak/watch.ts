// Runs no_timers.ts, and watches it from this process, whose timers cannot wake it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const PROGRAM = fileURLToPath(new URL("./no_timers.ts", import.meta.url));
const STALL_MS = 60_000;

/** Gives the counts of its work, and rejects if it stalls, fails or ends early. */
export async function soakWithoutTimers(seconds) {
  const args = ["run", "--allow-all", PROGRAM, String(seconds)];
  const child = spawn(Deno.execPath(), args, { stdio: ["ignore", "pipe", "inherit"] });
  let [report, reportedAt] = ["{}", Date.now()];
  createInterface(child.stdout).on("line", (line) => [report, reportedAt] = [line, Date.now()]);
  const watch = setInterval(
    () => Date.now() - reportedAt > STALL_MS && child.kill("SIGKILL"),
    1000,
  );
  const [code, signal] = await once(child, "close").finally(() => clearInterval(watch));

  const { isDone, counts } = JSON.parse(report);
  if (code === 0 && isDone) return counts;
  const end = child.killed ? "lost a wake-up" : `ended early with ${signal ?? code}`;
  throw new Error(`Soak: the phase with no timer ${end}. Its last report was ${report}`);
}
