// The native libraries that go into the packages.

import { cpSync, existsSync, mkdirSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { libraryFile, platform } from "../../ffi/runtime.ts";
import { build, ROOT, sh } from "../shell.ts";

/** The crate that makes each library. */
export const CRATES = {
  fermata: "fermata-abi",
  fermata_dlopen: "fermata-dlopen",
  fermata_tls: "fermata-tls",
} as const;

export type Library = keyof typeof CRATES;

export const LIBRARIES = Object.keys(CRATES) as Library[];

/** The platforms of a release. */
export const PLATFORMS = [
  "darwin-arm64",
  "darwin-x64",
  "linux-arm64-gnu",
  "linux-x64-gnu",
  "linux-x64-musl",
  "win32-x64",
];

/** Builds libraries for this machine, into a subfolder that is named after its platform. */
export function buildLibraries(folder: string, libraries = LIBRARIES): void {
  build(...libraries.map((library) => CRATES[library]));
  mkdirSync(join(folder, platform()), { recursive: true });
  for (const file of libraries.map((library) => libraryFile(library))) {
    const [built, packed] = [
      join(ROOT, "rust/target/release", file),
      join(folder, platform(), file),
    ];
    // Symbols are a fifth of the main library. rust/.cargo/config.toml says why macOS keeps them.
    if (platform().startsWith("darwin")) cpSync(built, packed);
    else sh(".", "strip", "-x", "-o", packed, built);
  }
}

/** The platforms that have a subfolder. */
export function platformsIn(folder: string): string[] {
  return readdirSync(folder).sort();
}

/** The path of a platform's library under `folder`. */
export function pathIn(folder: string, platform: string, library: Library): string {
  return join(folder, platform, libraryFile(library, platform.split("-")[0]));
}

/** Copies those of a platform's libraries that `folder` has, and no other file. */
export function copyLibraries(folder: string, platform: string, destination: string): void {
  for (const path of LIBRARIES.map((library) => pathIn(folder, platform, library))) {
    if (existsSync(path)) cpSync(path, join(destination, basename(path)));
  }
}
