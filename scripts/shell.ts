// Running other programs from the project's scripts.

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";

export const ROOT: string = join(import.meta.dirname!, "..");

/** Runs a command in a folder of the project, and exits as it did if it fails. */
export function sh(folder: string, command: string, ...args: string[]): void {
  const { status, error } = spawnSync(command, args, { cwd: join(ROOT, folder), stdio: "inherit" });
  if (error) console.error(`Cannot run ${command}; is it installed? (${error.message})`);
  if (status !== 0) process.exit(status ?? 1);
}

export function cargo(...args: string[]): void {
  sh("rust", "cargo", ...args);
}

export function deno(...args: string[]): void {
  sh(".", process.execPath, ...args);
}

/** Builds these crates, or all of them. */
export function build(...crates: string[]): void {
  cargo("build", "--release", "--locked", ...crates.flatMap((name) => ["--package", name]));
}
