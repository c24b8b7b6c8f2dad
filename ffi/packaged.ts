// The native libraries that came with the package. `deno task pack` adds the code that fills these
// tables to the entries that it bundles, so in a checkout they are empty.

/** One platform's libraries, as files: beside the bundles, or in that platform's npm package. */
export interface Build {
  /**
   * The URL of a file, given that of the bundles. It may throw, or give another kind of URL, if
   * the libraries are not installed.
   */
  resolve(file: string, base: string | undefined): string;
  /** Never called. Its import makes Deno install the npm package along with JSR's. */
  dependency?(): Promise<unknown>;
}

/** A library inside a module, which is all that Deno fetches of a JSR package. */
export interface Archive {
  /** The `contentHash` of the library. */
  hash: string;
  /** The library, compressed with Brotli, in base64. In a function, so V8 parses it lazily. */
  data(): string;
}

/** By platform. */
export const builds: Map<string, Build> = new Map();

/** The only platform whose libraries the JSR package embeds. Any more would slow every start. */
export const ARCHIVED_PLATFORM = "linux-x64-gnu";

/** That platform's libraries, by name. */
export const archives: Map<string, Archive> = new Map();

/** By name, in the bundles for Bun: the path at which `bun build` has put a platform's library. */
export const embedded: Map<string, (platform: string) => string | undefined> = new Map();

/** The npm package that has a platform's libraries. */
export function packageOf(platform: string): string {
  return `@fermata/async-${platform}`;
}

/**
 * The one npm dependency of the JSR package. Its optional dependencies are the platforms' packages.
 * JSR makes every dependency a required one, and npm refuses to install those of other platforms.
 * npm's `@fermata/async` would not do: `npx jsr add` installs the JSR package under that name.
 */
export const SELECTOR = "@fermata/async-libraries";

/**
 * The URL of a file in a platform's package, given the URL of the selector's package.json. Deno
 * resolves only direct dependencies, but keeps the two packages side by side: as `NAME/VERSION/` in
 * its cache, and as `NAME/` in node_modules.
 */
export function besideSelector(manifest: string, platform: string, file: string): string {
  const start = manifest.lastIndexOf(SELECTOR);
  if (start < 0) throw new Error(`Cannot find ${packageOf(platform)} from ${manifest}`);
  const rest = manifest.slice(start + SELECTOR.length);
  return new URL(file, manifest.slice(0, start) + packageOf(platform) + rest).href;
}
