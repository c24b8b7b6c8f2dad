// The test suite on another platform's runtimes, a process for each file.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { LEFT_OUT } from "./left_out.ts";
import { runWatched } from "./run.ts";
import type { Machine, Runtime } from "./target.ts";

export interface Counts {
  passed: number;
  failed: number;
  skipped: number;
}

/** How each runtime is told to run a script, and to run a file's tests but for some. */
export const FLAGS = {
  deno: {
    script: ["run", "--allow-all"],
    tests: (_: string) => [
      ...["test", "--allow-all", "--no-check", "--v8-flags=--expose-gc"],
      "--preload=./scripts/cross/skip.js",
    ],
  },
  node: {
    script: ["--expose-gc", "--import=./tests/support/node/register.js"],
    tests: (skip: string): string[] => [
      ...FLAGS.node.script,
      `--test-skip-pattern=${skip}`,
      "--test-reporter=spec",
    ],
  },
  bun: {
    script: [],
    tests: (skip: string) => ["test", "--timeout=300000", `--test-name-pattern=^(?!.*(${skip}))`],
  },
};

/** Where each runtime's report has the counts. */
const REPORTS: Record<Runtime, Record<keyof Counts, RegExp>> = {
  deno: { passed: /\| (\d+) passed/, failed: /\| (\d+) failed/, skipped: /\| (\d+) ignored/ },
  node: { passed: /^ℹ pass (\d+)/m, failed: /^ℹ fail (\d+)/m, skipped: /^ℹ skipped (\d+)/m },
  bun: { passed: /^ *(\d+) pass/m, failed: /^ *(\d+) fail/m, skipped: /^ *(\d+) skip/m },
};

export function describe({ passed, failed, skipped }: Counts): string {
  return `${passed} passed, ${failed} failed, ${skipped} skipped`;
}

/** Runs the tests under `paths`, and adds what it leaves out to `notRun`. */
export async function runSuite(
  { platform, tree, machine }: { platform: string; tree: string; machine: Machine },
  runtime: Runtime,
  paths: string[],
  notRun: Set<string>,
): Promise<Counts> {
  const total = { passed: 0, failed: 0, skipped: 0 };
  for (const file of testFiles(tree, runtime, paths)) {
    const omissions = (LEFT_OUT[platform] ?? []).filter(([path]) =>
      file.startsWith(`tests/${path}`)
    );
    for (const [path, names, reason] of omissions) {
      notRun.add(`tests/${path}${names ? ` ${names}` : ""}: ${reason}`);
    }
    if (omissions.some(([, names]) => !names)) continue;
    const skip = omissions.map(([, names]) => names!.source).join("|") || "^$^.";
    const command = [machine.runner, machine.runtimes[runtime]!, ...FLAGS[runtime].tests(skip)];
    const log = join(tree, "build/logs", runtime, `${file}.log`);
    const { ok, output } = await runWatched(
      tree,
      ["env", `FERMATA_CROSS_SKIP=${skip}`, ...command, `./${file}`],
      log,
    );
    const counts = { ...total };
    for (const key of ["passed", "failed", "skipped"] as const) {
      counts[key] = Number(output.match(REPORTS[runtime][key])?.[1] ?? 0);
    }
    // A process that crashes reports nothing.
    if (!ok || counts.passed + counts.skipped === 0) counts.failed ||= 1;
    for (const key of ["passed", "failed", "skipped"] as const) total[key] += counts[key];
    if (counts.failed > 0) console.log(output);
    console.log(`${runtime} ${file}: ${describe(counts)}`);
  }
  return total;
}

function testFiles(tree: string, runtime: Runtime, paths: string[]): string[] {
  return readdirSync(join(tree, "tests"), { recursive: true, encoding: "utf8" })
    .map((path) => `tests/${path}`)
    .filter((file) => file.endsWith(".test.ts") && paths.some((path) => file.startsWith(path)))
    .filter((file) => runtime === "deno" || isShared(tree, file))
    .sort();
}

function isShared(tree: string, file: string): boolean {
  return file.startsWith("tests/jobs") &&
    readFileSync(join(tree, file), "utf8").includes("node:test");
}
