// Builds the libraries for another platform, on Debian 12, and runs the tests where they can run.

import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { arm64 } from "./cross/arm64.ts";
import { cargo, lint, outputOf } from "./cross/cargo.ts";
import { macos } from "./cross/macos.ts";
import { musl } from "./cross/musl.ts";
import { runWatched } from "./cross/run.ts";
import { type Runtime, RUNTIMES } from "./cross/runtimes.ts";
import { runSuite } from "./cross/suite.ts";
import { tryTarball } from "./cross/tarball.ts";
import type { Target } from "./cross/target.ts";
import { stageTree, transpileTests } from "./cross/tree.ts";
import { windows } from "./cross/windows.ts";
import { makeTarball, stageStandalone } from "./pack/npm.ts";
import { installTools } from "./tools/mod.ts";

const TARGETS: Record<string, Target> = {
  "darwin-arm64": macos("aarch64"),
  "darwin-x64": macos("x86_64"),
  "linux-arm64-gnu": arm64,
  "linux-x64-musl": musl,
  "win32-x64": windows,
};

const USAGE = `deno task cross PLATFORM [--crate NAME]... [--runtime NAME]... [--no-run] [TESTS]...
deno task cross PLATFORM lint                     Clippy alone, which needs no C compiler
deno task cross PLATFORM cargo ARGUMENTS...       cargo, for that platform
deno task cross PLATFORM deno|node|bun SCRIPT...  one script, with the libraries last built

TESTS are files or folders under tests/, or "tarball", or "rust". PLATFORM is one of
${Object.keys(TARGETS).join(", ")}.`;

const [platform, ...args] = Deno.args;
if (!Object.hasOwn(TARGETS, platform)) {
  console.error(USAGE);
  Deno.exit(2);
}
const target = TARGETS[platform];
installTools();

if (args[0] === "lint") lint(target);
else if (args[0] === "cargo") runCargo(...args.slice(1));
else if (Object.hasOwn(RUNTIMES, args[0])) await runScript(args[0] as Runtime, args.slice(1));
else await buildAndTest();

function runCargo(...args: string[]): void {
  const toolchain = target.toolchain();
  cargo(target, args, toolchain, args[0] === "test" ? target.machine?.(toolchain) : undefined);
}

function libraries(): string[] {
  return readdirSync(outputOf(target))
    .filter((name) => /\.(dll|dylib|so)$/.test(name))
    .map((name) => join(outputOf(target), name));
}

async function runScript(runtime: Runtime, script: string[]): Promise<void> {
  const machine = target.machine?.(target.toolchain());
  const program = machine?.runtimes[runtime];
  if (!program) throw new Error(`There is no ${runtime} to run for ${platform}`);
  const tree = stageTree(platform, libraries());
  const command = [...machine.runner, program, ...RUNTIMES[runtime].script, ...script];
  const { ok, output } = await runWatched(command, {
    cwd: tree,
    log: join(tree, "build/logs/script.log"),
  });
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
  runCargo("build", "--locked", ...values.crate.map((name) => `--package=${name}`));
  libraries().forEach(target.inspect);
  target.compileFixtures?.(target.toolchain());
  const machine = values["no-run"] ? undefined : target.machine?.(target.toolchain());
  if (!machine) {
    return console.log(`${platform}: ${libraries().length} libraries linked; no test was run`);
  }
  const tree = stageTree(platform, libraries());
  if (machine.emulator === "qemu") transpileTests(tree);
  const runtimes = Object.entries(machine.runtimes)
    .filter(([name]) => values.runtime?.includes(name) ?? true);
  const site = { ...machine, platform, tree, runtimes: Object.fromEntries(runtimes) };
  const wanted = positionals.length > 0 ? positionals : ["rust", "tarball", "tests/"];
  const paths = wanted.filter((name) => name !== "rust" && name !== "tarball");
  // The unit tests are models for loom, which come out the same on any platform.
  if (wanted.includes("rust")) runCargo("test", "--locked", "--package=fermata-core", "--test=*");
  if (wanted.includes("tarball") && !await tryTarball(site, pack(tree))) Deno.exitCode = 1;
  if (paths.length > 0 && !await runSuite(site, paths)) Deno.exitCode = 1;
}

/** Makes an npm tarball with a tree's libraries, and gives its path. */
function pack(tree: string): string {
  const [native, staged] = [join(tree, "dist/native"), join(tree, "dist/staged")];
  cpSync(join(tree, "rust/target/release"), join(native, platform), { recursive: true });
  stageStandalone(staged, native);
  return makeTarball(staged, join(tree, "dist"));
}
