// Compiles the C and C++ of examples, tests and benchmarks, into build/.

import { execFileSync, spawnSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync } from "node:fs";
import { join, parse, resolve } from "node:path";
import process from "node:process";
import { ROOT } from "./shell.ts";

const IS_WINDOWS = process.platform === "win32";

/** Builds a shared library from a file of the project, unless it is built, and gives its path. */
export function compileLibrary(source: string, ...flags: string[]): string {
  if (!IS_WINDOWS) return compile(source, ".so", ["-shared", "-fPIC", ...flags]);
  // One `dllexport`, as in fermata.h, would hide all else.
  return compile(source, ".dll", ["-shared", "-Wl,--export-all-symbols", ...flags, "-lws2_32"]);
}

/** As {@linkcode compileLibrary}, for a program. */
export function compileProgram(source: string, ...flags: string[]): string {
  return compile(source, IS_WINDOWS ? ".exe" : "", flags);
}

/** As {@linkcode compileLibrary}, for a Rust file that needs only the standard library. */
export function compileRustLibrary(source: string): string {
  const hash = createHash("sha256").update(readFileSync(join(ROOT, source))).digest("hex");
  const output = join(ROOT, "build", `${parse(source).name}-${hash.slice(0, 12)}.so`);
  if (existsSync(output)) return output;
  // The compiler names its temporary files after the output's stem.
  const partial = join(ROOT, "build", `${randomUUID()}.so`);
  mkdirSync(join(ROOT, "build"), { recursive: true });
  const flags = ["--edition=2024", "--crate-type=cdylib", "-Cstrip=debuginfo", "-o", partial];
  execFileSync("rustc", [source, ...flags], { cwd: ROOT });
  renameSync(partial, output);
  return output;
}

function compile(source: string, suffix: string, flags: string[]): string {
  const { name, ext } = parse(source);
  const compiler = ext === ".c" ? "cc" : "c++";
  const inputs = compiled(compiler, ["-MM", source, ...flags.filter(affectsIncludes)]);
  const hash = createHash("sha256").update(flags.join(" "));
  for (const file of inputs.split(/(?:\\?\s)+/).slice(1).filter(Boolean)) {
    // Apple's Clang may list the SDKSettings.json of its SDK, by an absolute path.
    hash.update(readFileSync(resolve(ROOT, file)));
  }
  const output = join(ROOT, "build", `${name}-${hash.digest("hex").slice(0, 12)}${suffix}`);
  if (existsSync(output)) return output;

  mkdirSync(join(ROOT, "build"), { recursive: true });
  // Tests run side by side, and none may load a half-written file.
  const partial = `${output}.${randomUUID()}`;
  compiled(compiler, [
    "-O2",
    "-g",
    "-Wall",
    "-Wextra",
    "-pthread",
    source,
    "-o",
    partial,
    ...flags,
  ]);
  try {
    renameSync(partial, output);
  } catch (error) {
    // Windows will not replace the one that another test has built and loaded meanwhile.
    if (!existsSync(output)) throw error;
  }
  return output;
}

function affectsIncludes(flag: string): boolean {
  return /^-(I|D|std=|include)/.test(flag);
}

function compiled(compiler: string, args: string[]): string {
  // What a test preloads into its scenario may be for another C library than the compiler's.
  const env = { ...process.env, LD_PRELOAD: "" };
  const result = spawnSync(compiler, ["-Iffi", ...args], { cwd: ROOT, env, encoding: "utf8" });
  if (result.status === 0) return result.stdout;
  throw new Error(`${compiler} ${args.join(" ")} failed:\n${result.error ?? result.stderr}`);
}
