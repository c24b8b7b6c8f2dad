// The native libraries that came with the package. `deno task pack` adds the code that fills this
// table to the entries that it bundles, so a checkout has none.

/** A library inside a module, which is all that Deno fetches of a JSR package. */
export interface Archive {
  /** The `contentHash` of the library. */
  hash: string;
  /** The library, compressed with Brotli, in base64. A function, so that V8 only skims it. */
  data(): string;
}

/** By library, then by platform. The npm package has plain files. */
export const packaged: Map<string, Record<string, Archive | URL>> = new Map();
