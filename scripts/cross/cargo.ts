// Cargo, set up for another platform.

import { existsSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { output, ROOT, sh } from "../shell.ts";
import { addTarget, compiler, hasTarget } from "./rust.ts";
import type { Machine, Target, Toolchain } from "./target.ts";

/** Apart from this machine's build, since the compiler may differ. */
const TARGET_DIR = join(ROOT, "rust/target/cross");

/** These builds are never shipped, so only the code around a switch of stacks is optimised. */
const PROFILE = [
  "profile.release.lto=false",
  "profile.release.codegen-units=16",
  'profile.release.package."*".opt-level=0',
  "profile.release.package.fermata-tls.opt-level=0",
];

/** For libraries that nothing here can run. */
const UNOPTIMISED = ["profile.release.opt-level=0"];

/** What AWS-LC's build script tells its crate. */
const AWS_LC_CFG = ["universal", "aws_lc_has_native_private_seed"];

/** The folder of a target's libraries. */
export function outputOf({ triple }: Target): string {
  return join(TARGET_DIR, triple, "release");
}

/** Runs cargo for a target, in release mode. Its tests need a machine. */
export function cargo(
  target: Target,
  [command, ...args]: string[],
  toolchain: Toolchain,
  machine?: Machine,
): void {
  const suffix = target.triple.replaceAll("-", "_");
  const profile = [...PROFILE, ...target.machine ? target.profile ?? [] : UNOPTIMISED];
  if (!isInstalled(target)) addTarget(target);
  run(target, [command, "--release", ...profile.map(asFlag), ...args], {
    [`CARGO_TARGET_${suffix.toUpperCase()}_LINKER`]: toolchain.linker,
    [`CARGO_TARGET_${suffix.toUpperCase()}_RUNNER`]: machine?.runner.join(" "),
    [`CC_${suffix}`]: toolchain.cc,
    [`CXX_${suffix}`]: toolchain.cxx,
    [`AR_${suffix}`]: toolchain.ar,
    ...toolchain.env,
  });
}

/** Runs Clippy for a target. It compiles no C, and so needs no toolchain. */
export function lint(target: Target): void {
  const query = [
    "metadata",
    "--locked",
    "--format-version=1",
    `--filter-platform=${target.triple}`,
  ];
  const crates: { links: string | null }[] = JSON.parse(output("rust", "cargo", ...query)).packages;
  // Cargo runs no build script whose output it is given.
  const outputs = crates.filter(({ links }) => /^(aws_lc|ffi$)/.test(links ?? ""))
    .map(({ links }) => `target.${target.triple}.${links}.rustc-cfg=${JSON.stringify(AWS_LC_CFG)}`);
  // To check the standard library is quicker than to build it.
  const std = isInstalled(target) || hasTarget(target) ? [] : ["-Zbuild-std=std,panic_unwind"];
  // For MinGW, that lint fires on initialisers that are `const` already.
  const lints = ["-D", "warnings", "-A", "clippy::missing_const_for_thread_local"];
  run(target, ["clippy", "--locked", ...std, ...outputs.map(asFlag), "--", ...lints], {
    RUSTC_BOOTSTRAP: std.length > 0 ? "1" : undefined,
  });
}

function run(target: Target, args: string[], env: Record<string, string | undefined> = {}): void {
  const variables = {
    ...isInstalled(target) ? {} : debiansCompiler(),
    CARGO_BUILD_TARGET: target.triple,
    CARGO_TARGET_DIR: TARGET_DIR,
    ...env,
  };
  const settings = Object.entries(variables).filter(([, value]) => value).map((it) => it.join("="));
  sh("rust", "env", ...settings, "cargo", ...args);
}

/** Whether the usual compiler has the target. */
function isInstalled({ triple }: Target): boolean {
  return existsSync(output("rust", "rustc", "--print=target-libdir", `--target=${triple}`));
}

function debiansCompiler(): Record<string, string> {
  const bin = join(compiler(), "bin");
  return { RUSTC: join(bin, "rustc"), PATH: `${bin}:${process.env.PATH}` };
}

function asFlag(setting: string): string {
  return `--config=${setting}`;
}
