// Finding a library on Node and Bun after a bundler has moved Fermata's code out of its package.

import { type Build, embedded, packageOf, SELECTOR } from "./packaged.ts";
import { libraryFile, platform } from "./runtime.ts";

/** Defined in a CommonJS bundle and in a Node single executable. */
declare const __filename: string;

/**
 * The URL of this code. It is missing from esbuild's CommonJS bundles, and webpack fixes it at
 * build time. Pass this to `new URL`, since webpack would treat `import.meta.url` there as an
 * import.
 */
export const MODULE_URL: string | undefined = import.meta.url;

/** Gives `expected` if that file exists, and otherwise the library that came with the bundle. */
export function followBundle(name: string, build: Build, expected?: string): string | undefined {
  // Node has this from 20.16. An import would slow Deno's start-up.
  const fs = globalThis.process.getBuiltinModule?.("node:fs");
  if (fs === undefined) return expected;
  // The JSR package only guesses its path, and npm may have put another version there.
  if (build.dependency) expected = undefined;
  if (expected !== undefined && fs.existsSync(expected)) return expected;
  const bundle = bundleFile();
  return bundle && placesNear(bundle, name, build).find((path) => fs.existsSync(path)) || expected;
}

function bundleFile(): string | undefined {
  try {
    return import.meta.filename ?? __filename;
  } catch {
    // webpack rewrites `typeof __filename`, so that cannot test for it.
    return undefined;
  }
}

/** Where Bun's bundler put the library, the bundle's own folder, and the installed package. */
function placesNear(bundle: string, name: string, build: Build): string[] {
  const { dirname, resolve } = globalThis.process.getBuiltinModule("node:path");
  const file = libraryFile(name);
  const beside = resolve(dirname(bundle), embedded.get(name)?.(platform()) ?? file);
  const parent = build.dependency ? SELECTOR : "@fermata/async";
  const manifest = resolveFrom(bundle, `${parent}/package.json`);
  if (manifest === undefined) return [beside];
  // From the main package, since pnpm hides a dependency's own dependencies from the program.
  const dependency = resolveFrom(manifest, `${packageOf(platform())}/${file}`);
  return [beside, dependency ?? resolve(dirname(manifest), "lib/native", platform(), file)];
}

function resolveFrom(file: string, specifier: string): string | undefined {
  const { createRequire } = globalThis.process.getBuiltinModule("node:module");
  try {
    return createRequire(file).resolve(specifier);
  } catch {
    return undefined;
  }
}
