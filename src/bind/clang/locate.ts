// Where systems keep libclang.

import { readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";

const FILE = /^libclang(-\d+)?\.(so(\.\d+)*|dylib|dll)$/;

const INSTALL: Record<string, string> = {
  darwin: "`xcode-select --install` or `brew install llvm`",
  win32: "`winget install LLVM.LLVM`",
  linux: "`apt install libclang-dev`, `dnf install clang-devel` or `apk add clang-dev`",
};

/** What to tell a user who has no libclang, or one without its own headers. */
export const ADVICE: string =
  `Install libclang with ${INSTALL[process.platform] ?? INSTALL.linux}, ` +
  "or set LIBCLANG_PATH to its file or folder.";

/** The files that may be libclang, best first. `LIBCLANG_PATH` replaces the search. */
export function candidates(): string[] {
  const chosen = process.env.LIBCLANG_PATH;
  if (!chosen) return folders().flatMap((folder) => newestFirst(folder, FILE));
  const inside = newestFirst(chosen, FILE);
  return inside.length > 0 ? inside : [chosen];
}

function folders(): string[] {
  if (process.platform === "win32") {
    const installed = join(process.env.ProgramFiles ?? "C:\\Program Files", "LLVM/bin");
    return [installed, ...process.env.PATH?.split(delimiter) ?? []];
  }
  if (process.platform === "darwin") {
    return [
      "/Library/Developer/CommandLineTools/usr/lib",
      "/Applications/Xcode.app/Contents/Developer/Toolchains/XcodeDefault.xctoolchain/usr/lib",
      "/opt/homebrew/opt/llvm/lib",
      "/usr/local/opt/llvm/lib",
    ];
  }
  return [
    ...process.env.LD_LIBRARY_PATH?.split(delimiter) ?? [],
    ...newestFirst("/usr/lib", /^llvm-?\d+$/).map((folder) => join(folder, "lib")),
    "/usr/local/lib",
    "/usr/lib64",
    "/usr/lib",
  ];
}

function newestFirst(folder: string, pattern: RegExp): string[] {
  try {
    return readdirSync(folder).filter((name) => pattern.test(name))
      .sort((a, b) => b.localeCompare(a, "en", { numeric: true }))
      .map((name) => join(folder, name));
  } catch {
    // Most of these folders are missing on any one machine.
    return [];
  }
}
