// A copy of the project in which another platform's libraries are the build. The tests run there
// unchanged, and what they compile stays apart from this machine's.

import { cpSync, existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { emptyFolder } from "../pack/files.ts";
import { deno, output, ROOT } from "../shell.ts";

/** Brings a platform's copy up to date, and gives its folder. */
export function stageTree(platform: string, libraries: string[]): string {
  const tree = join(ROOT, "build/cross", platform);
  mkdirSync(tree, { recursive: true });
  for (const name of readdirSync(tree).filter((name) => name !== "build")) {
    rmSync(join(tree, name), { recursive: true });
  }
  const files = output(".", "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const path of files.split("\0").filter((path) => path && existsSync(join(ROOT, path)))) {
    cpSync(join(ROOT, path), join(tree, path));
  }
  const tools = "scripts/tools/node_modules";
  symlinkSync(join(ROOT, tools), join(tree, tools));
  const release = join(tree, "rust/target/release");
  emptyFolder(release);
  for (const path of libraries) cpSync(path, join(release, path.split("/").at(-1)!));
  return tree;
}

/** Fills Deno's cache of transpiled modules, which an emulated Deno shares and is slow to fill. */
export function transpileTests(tree: string): void {
  const files = readdirSync(join(tree, "tests"), { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(".ts") && !path.startsWith("install"));
  deno("cache", "--quiet", "--no-check", ...files.map((path) => join(tree, "tests", path)));
}
