// Running a program that may hang, or run wild under an emulator.

import { spawn } from "node:child_process";
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";

const MINUTES = Number(process.env.FERMATA_CROSS_MINUTES ?? 20);
/** QEMU ignores a limit on address space, so a test that counts on one would take all memory. */
const MEMORY_LIMIT = 4 * 2 ** 30;
const PAGE = 4096;

export interface Outcome {
  ok: boolean;
  output: string;
}

/** Runs a command with its output in the file `log`, since Wine cannot give Node a Linux pipe. */
export async function runWatched(
  [command, ...args]: string[],
  { cwd, log, env }: { cwd: string; log: string; env?: Record<string, string | undefined> },
): Promise<Outcome> {
  mkdirSync(dirname(log), { recursive: true });
  const fd = openSync(log, "w");
  const child = spawn(command, args, {
    cwd,
    stdio: ["ignore", fd, fd],
    // Under CI a missing Debian package fails a test, and most platforms have none of them.
    env: { ...process.env, ...env, CI: "", NO_COLOR: "1", FERMATA_CROSS_RUN: log },
  });
  const deadline = Date.now() + MINUTES * 60_000;
  let verdict = "";
  const watch = setInterval(() => {
    const family = familyOf(log);
    if (Date.now() > deadline) verdict = `\nKilled after ${MINUTES} minutes.\n`;
    if (residentBytes(family) > MEMORY_LIMIT) verdict = "\nKilled for taking too much memory.\n";
    if (verdict) [child.pid!, ...family].forEach(kill);
  }, 1000);
  try {
    const code = await new Promise((resolve, reject) =>
      child.on("exit", resolve).on("error", reject)
    );
    return { ok: code === 0, output: readFileSync(log, "utf8") + verdict };
  } finally {
    clearInterval(watch);
    closeSync(fd);
  }
}

/** The processes of a run, on Linux. Wine's are not its descendants, but do inherit its variables. */
function familyOf(log: string): number[] {
  if (process.platform !== "linux") return [];
  const isMember = (pid: number) =>
    read(pid, "environ").split("\0").includes(`FERMATA_CROSS_RUN=${log}`) &&
    // Other runs share Wine's server and services.
    !/wineserver|^C:\\windows/.test(read(pid, "cmdline"));
  return readdirSync("/proc").map(Number).filter((pid) => pid > 0 && isMember(pid));
}

function residentBytes(pids: number[]): number {
  return pids.reduce((sum, pid) => sum + Number(read(pid, "statm").split(" ")[1] ?? 0) * PAGE, 0);
}

/** Empty for a process that has ended, or is another user's. */
function read(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // It has ended.
  }
}
