// The test suite on a platform's runtimes, a process for each file.

import { join } from "node:path";
import { isShared, testFiles } from "../suites.ts";
import { inParallel } from "../test_runner.ts";
import { type Omission, omissionsOn } from "./left_out.ts";
import { runWatched } from "./run.ts";
import { type Counts, type Runtime, RUNTIMES } from "./runtimes.ts";
import type { Machine } from "./target.ts";

/** A project folder whose rust/target/release has a platform's libraries, and how to run them. */
export interface Site extends Machine {
  platform: string;
  tree: string;
}

const KINDS = ["passed", "failed", "skipped"] as const;
/** A pattern that no name matches. */
const NOTHING = "$.";
/** Deno on Windows now and then dies of this when a child's pipe ends: tokio-rs/mio, report 1819. */
const PIPE_PANIC = /panicked at .*\bmio-.*named_pipe\.rs/;

/** Runs the tests under `paths`, prints what ran and what did not, and says whether all passed. */
export async function runSuite(site: Site, paths: string[]): Promise<boolean> {
  const lines = [`\n${site.platform}, ${site.description}:`];
  const omitted = new Set<Omission>();
  let ok = true;
  for (const runtime of Object.keys(site.runtimes) as Runtime[]) {
    const total = { passed: 0, failed: 0, skipped: 0 };
    await inParallel(filesFor(site.tree, runtime, paths), async (file) => {
      const omissions = omissionsOn([site.platform, site.emulator, runtime], file);
      for (const omission of omissions) omitted.add(omission);
      if (omissions.some(({ names }) => !names)) return;
      const counts = await runFile(site, runtime, file, omissions.map(({ names }) => names!));
      for (const kind of KINDS) total[kind] += counts[kind];
      console.log(`${runtime} ${file}: ${describe(counts)}`);
    });
    lines.push(`${runtime}: ${describe(total)}`);
    ok &&= total.failed === 0;
  }
  for (const { files, names, reason } of omitted) {
    lines.push(`Not run: ${files.join(", ")}${names ? ` ${names}` : ""}: ${reason}`);
  }
  console.log(lines.join("\n"));
  return ok;
}

async function runFile(
  site: Site,
  runtime: Runtime,
  file: string,
  names: RegExp[],
): Promise<Counts> {
  const skip = names.map(({ source }) => source).join("|") || NOTHING;
  const { tests, report } = RUNTIMES[runtime];
  const run = () =>
    runWatched([...site.runner, site.runtimes[runtime]!, ...tests(skip), `./${file}`], {
      cwd: site.tree,
      log: join(site.tree, "build/logs", runtime, `${file}.log`),
      env: { FERMATA_CROSS_SKIP: skip },
    });
  let { ok, output } = await run();
  if (PIPE_PANIC.test(output)) {
    console.log(`${runtime} ${file}: Deno panicked over a pipe, so the file runs once more`);
    ({ ok, output } = await run());
  }
  const [passed, failed, skipped] = KINDS.map((kind) =>
    [...output.matchAll(report[kind])].reduce((sum, [, count]) => sum + Number(count), 0)
  );
  if (ok && failed === 0 && passed + skipped > 0) return { passed, failed, skipped };
  console.log(output);
  // A process that crashes reports nothing.
  return { passed, failed: failed || 1, skipped };
}

function describe({ passed, failed, skipped }: Counts): string {
  return `${passed} passed, ${failed} failed, ${skipped} skipped`;
}

function filesFor(tree: string, runtime: Runtime, paths: string[]): string[] {
  return testFiles(tree).filter((file) => paths.some((path) => file.startsWith(path)))
    .filter((file) => runtime === "deno" || isShared(file));
}
