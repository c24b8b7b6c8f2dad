// Running other programs from the project's scripts.

import { spawnSync } from "node:child_process";
import { resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { missingPackages } from "./system_packages.ts";

export const ROOT: string = resolve(fileURLToPath(import.meta.url), "../..");

/** Runs a command in a folder of the project, and exits as it did if it fails. */
export function sh(folder: string, command: string, ...args: string[]): void {
  execute(folder, command, args, "inherit");
}

/** As {@linkcode sh}, and gives what the command printed. */
export function output(folder: string, command: string, ...args: string[]): string {
  return execute(folder, command, args, "pipe").trim();
}

function execute(folder: string, command: string, args: string[], out: "inherit" | "pipe"): string {
  const { status, error, stdout } = spawnSync(command, args, {
    cwd: resolve(ROOT, folder),
    stdio: ["inherit", out, "inherit"],
    encoding: "utf8",
    maxBuffer: Infinity,
    // On Windows these are batch files.
    shell: process.platform === "win32" && /^np[mx]$/.test(command),
  });
  if (error) console.error(`Cannot run ${command}; is it installed? (${error.message})`);
  if (status !== 0) process.exit(status ?? 1);
  return stdout;
}

export function cargo(...args: string[]): void {
  sh("rust", "cargo", ...args);
}

export function deno(...args: string[]): void {
  sh(".", process.execPath, ...args);
}

let hasMake: boolean | undefined;

/** libffi builds with `make`. Without it `./dlopen` is left out, except under CI. */
export function canBuildDlopen(): boolean {
  if (hasMake === undefined) {
    hasMake = Boolean(process.env.CI) || missingPackages("make").length === 0;
    if (!hasMake) console.warn("Skipping ./dlopen and all that needs it: apt-get install make");
  }
  return hasMake;
}

/** Cargo's flags for every crate that can be built here. */
export function allCrates(): string[] {
  return canBuildDlopen() ? [] : ["--workspace", "--exclude", "fermata-dlopen"];
}

/** Builds these crates, or all of them. */
export function build(...crates: string[]): void {
  const packages = crates.length > 0 ? crates.flatMap((name) => ["--package", name]) : allCrates();
  // The loader looks in rust/target, wherever the user's own settings would send the build.
  cargo("build", "--release", "--locked", "--target-dir", "target", ...packages);
}
