// Runs test files side by side, each in a process of its own.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { ROOT } from "./shell.ts";

/** One file, on one runtime. */
export interface TestRun {
  runtime: string;
  /** All of the command but the file. */
  command: string[];
  file: string;
}

/** More would gain little, and some tests take a gigabyte of memory. */
const MAX_PROCESSES = 4;
/** Each test has a limit of its own. This one is for a file that hangs before its first. */
const FILE_MINUTES = 40;

/** Prints a line for each run, and all the output of those that fail. Sets the exit code. */
export async function runTests(runs: TestRun[]): Promise<void> {
  const failed: string[] = [];
  await inParallel(runs, async (run) => {
    if (!await passes(run)) failed.push(`${run.runtime} ${run.file}`);
  });
  console.log(`\n${runs.length - failed.length} of ${runs.length} files passed.`);
  for (const name of failed) console.log(`FAILED ${name}`);
  if (failed.length > 0) process.exitCode = 1;
}

/** Starts `action` for each item in order, as many at a time as there are processors. */
export async function inParallel<T>(items: T[], action: (item: T) => Promise<void>): Promise<void> {
  const queue = items.values();
  const lanes = Math.min(availableParallelism(), MAX_PROCESSES);
  await Promise.all(Array.from({ length: lanes }, async () => {
    for (const item of queue) await action(item);
  }));
}

async function passes({ runtime, command: [program, ...flags], file }: TestRun): Promise<boolean> {
  const log = join(ROOT, "build/logs", runtime, `${file}.log`);
  mkdirSync(dirname(log), { recursive: true });
  // Not a pipe, which a process that a failed test leaves behind would keep open.
  const fd = openSync(log, "w");
  const start = performance.now();
  const child = spawn(program, [...flags, `./${file}`], {
    cwd: ROOT,
    stdio: ["ignore", fd, fd],
    env: { ...process.env, NO_COLOR: "1" },
  });
  const timer = setTimeout(() => child.kill("SIGKILL"), FILE_MINUTES * 60_000);
  const [code, signal] = await once(child, "exit");
  clearTimeout(timer);
  closeSync(fd);

  const output = readFileSync(log, "utf8");
  const seconds = ((performance.now() - start) / 1000).toFixed(1);
  const verdict = code === 0 ? "ok" : `FAILED (${signal ?? `exit code ${code}`})`;
  const details = code === 0 ? new Set(output.match(/Skipping\. .*/g)) : [output];
  console.log([`${verdict} ${runtime} ${file} (${seconds} s)`, ...details].join("\n"));
  return code === 0;
}
