// The native libraries that go into the packages.

import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { libraryFile, platform } from "../../ffi/runtime.ts";
import { build, sh } from "../shell.ts";

/** The crate that makes each library. */
export const CRATES = {
  fermata: "fermata-abi",
  fermata_dlopen: "fermata-dlopen",
  fermata_tls: "fermata-tls",
} as const;

export type Library = keyof typeof CRATES;

/** Builds libraries for this machine, into a subfolder that is named after its platform. */
export function buildLibraries(folder: string, libraries = Object.keys(CRATES) as Library[]): void {
  build(...libraries.map((library) => CRATES[library]));
  mkdirSync(join(folder, platform()), { recursive: true });
  for (const file of libraries.map((library) => libraryFile(library))) {
    // Symbols are a fifth of the main library, and each start reads and hashes all of it.
    sh("rust/target/release", "strip", "-x", "-o", join(folder, platform(), file), file);
  }
}

/** Each platform that has a subfolder, and the library's path within `folder`. */
export function buildsOf(folder: string, library: Library): [platform: string, path: string][] {
  return readdirSync(folder).sort()
    .map((name) => [name, `${name}/${libraryFile(library, name.split("-")[0])}`]);
}
