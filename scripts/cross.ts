// Builds the libraries for another platform, on Debian 12, and runs the tests where they can run.

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { arm64 } from "./cross/arm64.ts";
import { cargoFor, outputOf } from "./cross/cargo.ts";
import { macos } from "./cross/macos.ts";
import { musl } from "./cross/musl.ts";
import { runWatched } from "./cross/run.ts";
import { describe, FLAGS, runSuite } from "./cross/suite.ts";
import type { Runtime, Target } from "./cross/target.ts";
import { stageTree } from "./cross/tree.ts";
import { windows } from "./cross/windows.ts";
import { sh } from "./shell.ts";
import { installTools } from "./tools/mod.ts";

const TARGETS: Record<string, Target> = {
  "darwin-arm64": macos("aarch64"),
  "darwin-x64": macos("x86_64"),
  "linux-arm64-gnu": arm64,
  "linux-x64-musl": musl,
  "win32-x64": windows,
};

const USAGE = `deno task cross PLATFORM [--crate NAME]... [--runtime NAME]... [--no-run] [TESTS]...
deno task cross PLATFORM cargo ARGUMENTS...       cargo, for that platform
deno task cross PLATFORM deno|node|bun SCRIPT...  one script, with the libraries last built

PLATFORM is one of ${Object.keys(TARGETS).join(", ")}.`;

const [platform, ...args] = Deno.args;
if (!Object.hasOwn(TARGETS, platform)) {
  console.error(USAGE);
  Deno.exit(2);
}
const target = TARGETS[platform];
installTools();
const toolchain = target.toolchain();

if (args[0] === "cargo") cargo(...args.slice(1));
else if (Object.hasOwn(FLAGS, args[0])) await runScript(args[0] as Runtime, args.slice(1));
else await buildAndTest();

function cargo(...args: string[]): void {
  const machine = args[0] === "test" ? target.machine?.(toolchain) : undefined;
  const [command, ...rest] = cargoFor(target, args, toolchain, machine);
  sh("rust", command, ...rest);
}

function libraries(): string[] {
  return readdirSync(outputOf(target))
    .filter((name) => /\.(dll|dylib|so)$/.test(name))
    .map((name) => join(outputOf(target), name));
}

async function runScript(runtime: Runtime, script: string[]): Promise<void> {
  const machine = target.machine?.(toolchain);
  const program = machine?.runtimes[runtime];
  if (!program) throw new Error(`There is no ${runtime} to run for ${platform}`);
  const tree = stageTree(platform, libraries());
  const command = [machine.runner, program, ...FLAGS[runtime].script, ...script];
  const { ok, output } = await runWatched(tree, command, join(tree, "build/logs/script.log"));
  console.log(output);
  if (!ok) Deno.exitCode = 1;
}

async function buildAndTest(): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      "crate": { type: "string", multiple: true, default: [] },
      "runtime": { type: "string", multiple: true },
      "no-run": { type: "boolean" },
    },
  });
  cargo("build", "--locked", ...values.crate.map((name) => `--package=${name}`));
  libraries().forEach(target.inspect);
  const machine = values["no-run"] ? undefined : target.machine?.(toolchain);
  if (!machine) {
    return console.log(`${platform}: ${libraries().length} libraries linked; no test was run`);
  }
  const place = { platform, machine, tree: stageTree(platform, libraries()) };
  const paths = positionals.length > 0 ? positionals : ["tests/"];
  const [lines, notRun] = [[`\n${platform}, ${machine.description}`], new Set<string>()];
  for (const runtime of Object.keys(machine.runtimes) as Runtime[]) {
    if (values.runtime && !values.runtime.includes(runtime)) continue;
    const counts = await runSuite(place, runtime, paths, notRun);
    lines.push(`${runtime}: ${describe(counts)}`);
    if (counts.failed > 0) Deno.exitCode = 1;
  }
  console.log([...lines, ...[...notRun].map((line) => `Not run: ${line}`)].join("\n"));
}
