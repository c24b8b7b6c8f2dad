// How each runtime runs a script or a file of tests, and how it reports on those.

export type Runtime = "deno" | "node" | "bun";

export interface Counts {
  passed: number;
  failed: number;
  skipped: number;
}

interface Manner {
  /** The flags for a script of the project. */
  script: string[];
  /** The flags for a file of tests. `skip` is the pattern in `FERMATA_CROSS_SKIP`. */
  tests(skip: string): string[];
  report: Record<keyof Counts, RegExp>;
}

const TYPESCRIPT = ["--expose-gc", "--import=./tests/support/node/register.js"];
const SKIPPER = "./scripts/cross/skip.js";

export const RUNTIMES: Record<Runtime, Manner> = {
  deno: {
    script: ["run", "--allow-all"],
    tests: () => ["test", "-A", "--no-check", "--v8-flags=--expose-gc", `--preload=${SKIPPER}`],
    report: {
      passed: /\| (\d+) passed/g,
      failed: /\| (\d+) failed/g,
      skipped: /\| (\d+) ignored/g,
    },
  },
  node: {
    script: TYPESCRIPT,
    tests: () => [...TYPESCRIPT, `--import=${SKIPPER}`, "--test-reporter=spec"],
    report: { passed: /^ℹ pass (\d+)/gm, failed: /^ℹ fail (\d+)/gm, skipped: /^ℹ skipped (\d+)/gm },
  },
  bun: {
    script: [],
    tests: (
      skip,
    ) => [
      "test",
      "--timeout=300000",
      "--pass-with-no-tests",
      `--test-name-pattern=^(?!.*(${skip}))`,
    ],
    report: {
      passed: /^ *(\d+) pass$/gm,
      failed: /^ *(\d+) fail$/gm,
      skipped: /(?:^ *|\(skipping )(\d+) (?:skip$|filtered out$|tests?\))/gm,
    },
  },
};
