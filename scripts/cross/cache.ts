// The folder that holds other platforms' compilers and runtimes, and the ways to fill it.

import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { emptyFolder } from "../pack/files.ts";
import { output, sh } from "../shell.ts";

export const CACHE: string = resolve(
  process.env.FERMATA_CROSS_CACHE ?? join(homedir(), ".cache/fermata-cross"),
);

/** A folder of the cache, which `fill` makes anew unless it has made it from the same `inputs`. */
export function cached(name: string, inputs: string[], fill: (folder: string) => void): string {
  const folder = join(CACHE, name);
  const stamp = join(folder, ".made-from");
  mkdirSync(dirname(folder), { recursive: true });
  // Another run may be filling it.
  using lock = Deno.openSync(`${folder}.lock`, { create: true, write: true });
  lock.lockSync(true);
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === inputs.join("\n")) return folder;
  console.error(`Preparing ${folder}`);
  emptyFolder(folder);
  fill(folder);
  writeFileSync(stamp, inputs.join("\n"));
  return folder;
}

/** Writes a shell script, and gives its path. */
export function writeScript(path: string, ...lines: string[]): string {
  const text = ["#!/bin/bash", ...lines, ""].join("\n");
  if (existsSync(path) && readFileSync(path, "utf8") === text) return path;
  mkdirSync(dirname(path), { recursive: true });
  rmSync(path, { force: true }); // It may be running.
  writeFileSync(path, text, { mode: 0o755 });
  return path;
}

/** A word of a shell script. */
export function quote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}

/** The files of an npm package, which may be for any platform. */
export function npmPackage(name: string, version: string): string {
  return cached(`npm/${name}`, [version], (folder) => {
    const tarball = output(folder, "npm", "pack", "--silent", `${name}@${version}`);
    sh(folder, "tar", "--extract", "--strip-components=1", `--file=${tarball}`);
    rmSync(join(folder, tarball));
  });
}

/** The files of a Python package, for one of pip's platforms. */
export function pipPackage(name: string, version: string, platform: string): string {
  return cached(`pip/${name}`, [version, platform], (folder) => {
    const only = ["--no-deps", "--no-compile", "--only-binary=:all:", `--platform=${platform}`];
    const quiet = ["--quiet", "--disable-pip-version-check", "--root-user-action=ignore"];
    const install = ["install", ...only, ...quiet, `--target=${folder}`, `${name}==${version}`];
    sh(".", "python3", "-m", "pip", ...install);
  });
}
