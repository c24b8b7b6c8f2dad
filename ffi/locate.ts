// Where Fermata's own native libraries are.

import { causedBy, FermataError } from "./error.ts";
import { packaged } from "./packaged.ts";
import { IS_DENO, libraryFile, pathOf, platform, setting, system } from "./runtime.ts";
import { unpack } from "./unpack/mod.ts";

const OVERRIDE = "FERMATA_LIBRARY_PATH";

interface Location {
  path: string;
  /** What to do if the library does not load. */
  advice: string;
}

const found = new Map<string, Location>();

/**
 * The path of a library, by its name without prefix or suffix. In order: where the user says it
 * is, the checkout's own build, the package's copy.
 */
export function locate(name: string): string {
  if (!found.has(name)) found.set(name, given(name) ?? built(name) ?? shipped(name));
  return found.get(name)!.path;
}

/** The error for a library that was located but did not load. */
export function loadFailure(name: string, cause: unknown): FermataError {
  const { path, advice } = found.get(name)!;
  found.delete(name);
  return causedBy("LIBRARY_NOT_FOUND", `Cannot load ${path} (${advice})`, cause);
}

/** The setting names a folder of libraries, or the main one with the others beside it. */
function given(name: string): Location | undefined {
  const value = setting(OVERRIDE);
  if (value === undefined) return undefined;
  // The system would search its own folders for a name with no slash.
  const path = system() === "win32" ? value.replaceAll("\\", "/") : value;
  const place = path.includes("/") ? path : `./${path}`;
  const folder = place.replace(/\/[^/]*\.(so|dylib|dll|node)$/i, "");
  const file = name === "fermata" && folder !== place ? place : `${folder}/${libraryFile(name)}`;
  const advice = `correct or unset ${OVERRIDE}`;
  return { path: system() === "win32" ? file.replaceAll("/", "\\") : file, advice };
}

function built(name: string): Location | undefined {
  if (packaged.size > 0 || !import.meta.url.startsWith("file:")) return undefined;
  if (!["linux", "darwin", "win32"].includes(system())) {
    throw unsupported("it needs Linux, macOS or Windows");
  }
  const url = new URL(`../rust/target/release/${libraryFile(name)}`, import.meta.url);
  return { path: pathOf(url), advice: 'build it with "deno task build"' };
}

function shipped(name: string): Location {
  const builds = packaged.get(name) ?? {};
  const build = builds[platform()];
  if (build instanceof URL) {
    const advice = "reinstall @fermata/async, and keep it out of bundles";
    return { path: pathOf(build), advice };
  }
  if (build !== undefined) {
    if (!IS_DENO) {
      throw unsupported("this copy is for Deno; for Node and Bun, install @fermata/async from npm");
    }
    const advice = "if its folder is mounted noexec, set FERMATA_CACHE_DIR to another";
    return { path: unpack(name, build), advice };
  }
  const platforms = Object.keys(builds).join(", ") || "no platform";
  throw unsupported(
    `the package has ${libraryFile(name)} for ${platforms}; ` +
      `build it from source with "deno task build" and set ${OVERRIDE} to its folder`,
  );
}

function unsupported(reason: string): FermataError {
  return new FermataError("UNSUPPORTED_PLATFORM", `Cannot run Fermata on ${platform()}: ${reason}`);
}
