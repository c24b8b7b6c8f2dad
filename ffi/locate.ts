// Where Fermata's own native libraries are.

import { followBundle, MODULE_URL } from "./bundled.ts";
import { causedBy, FermataError } from "./error.ts";
import { ARCHIVED_PLATFORM, archives, type Build, builds, packageOf } from "./packaged.ts";
import { IS_DENO, isGranted, libraryFile, pathOf, platform, setting, system } from "./runtime.ts";
import { extract, isEmbedded } from "./unpack/embedded.ts";
import { unpack } from "./unpack/mod.ts";

const OVERRIDE = "FERMATA_LIBRARY_PATH";
const FOR_BUNDLES = "or copy its libraries into the folder of your bundle or executable";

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
  const place = absolute(value);
  const folder = place.replace(/\/[^/]*\.(so|dylib|dll|node)$/i, "");
  const file = name === "fermata" && folder !== place ? place : `${folder}/${libraryFile(name)}`;
  const advice = `correct or unset ${OVERRIDE}`;
  return { path: system() === "win32" ? file.replaceAll("/", "\\") : file, advice };
}

/** An absolute path with forward slashes, as Deno needs. `node:path` is too slow to load. */
function absolute(path: string): string {
  const isWindows = system() === "win32";
  const isAbsolute = isWindows ? /^([a-z]:|[\\/])/i.test(path) : path.startsWith("/");
  const whole = isAbsolute ? path : `${(IS_DENO ? Deno : globalThis.process).cwd()}/${path}`;
  return isWindows ? whole.replaceAll("\\", "/") : whole;
}

function built(name: string): Location | undefined {
  if (builds.size > 0 || !MODULE_URL?.startsWith("file:")) return undefined;
  if (!["linux", "darwin", "win32"].includes(system())) {
    throw unsupported("it needs Linux, macOS or Windows");
  }
  const url = new URL(`../rust/target/release/${libraryFile(name)}`, MODULE_URL);
  return { path: pathOf(url), advice: 'build it with "deno task build"' };
}

function shipped(name: string): Location {
  const here = platform();
  const build = builds.get(here);
  if (build === undefined) {
    throw unsupported(
      `the package has libraries for ${[...builds.keys()].join(", ") || "no platform"}; ` +
        `build them from source with "deno task build" and set ${OVERRIDE} to their folder`,
    );
  }
  const archive = IS_DENO && here === ARCHIVED_PLATFORM ? archives.get(name) : undefined;
  const expected = installed(build, name);
  const path = IS_DENO ? expected : followBundle(name, build, expected);
  if (archive !== undefined && !(path !== undefined && isBetterThanArchive(path))) {
    const advice = "if its folder is mounted noexec, set FERMATA_CACHE_DIR to another";
    return { path: unpack(name, archive), advice };
  }
  if (path === undefined) throw notInstalled(name, build);
  if (!IS_DENO && isEmbedded(path)) {
    return {
      path: extract(path),
      advice: "if its folder is mounted noexec, set TMPDIR to another",
    };
  }
  return { path, advice: `reinstall @fermata/async, ${FOR_BUNDLES}` };
}

function installed(build: Build, name: string): string | undefined {
  try {
    const url = new URL(build.resolve(libraryFile(name), MODULE_URL));
    return url.protocol === "file:" ? pathOf(url) : undefined;
  } catch {
    return undefined;
  }
}

function isBetterThanArchive(path: string): boolean {
  // A compiled program would copy the file to /tmp, and the setting says where libraries are to be.
  if (Deno.build.standalone || setting("FERMATA_CACHE_DIR") !== undefined) return false;
  // If Deno would prompt for this path, unpack instead: that asks for all FFI access at once.
  if (!isGranted({ name: "ffi", path })) return false;
  try {
    // It may be missing from a vendored project, or on a disk that is mounted noexec.
    Deno.dlopen(path, {}).close();
    return true;
  } catch {
    return false;
  }
}

function notInstalled(name: string, build: Build): FermataError {
  const advice = IS_DENO && build.dependency
    ? 'run "deno add jsr:@fermata/async", and let Deno use npm'
    : `reinstall @fermata/async with its optional dependencies, ${FOR_BUNDLES}`;
  const message = `Cannot load ${libraryFile(name)}: the npm package ${packageOf(platform())} ` +
    `is not installed; ${advice}`;
  return new FermataError("LIBRARY_NOT_FOUND", message);
}

function unsupported(reason: string): FermataError {
  return new FermataError("UNSUPPORTED_PLATFORM", `Cannot run Fermata on ${platform()}: ${reason}`);
}
