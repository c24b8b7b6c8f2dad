// Turning a library of the JSR package into something that Linux can load.

import { FermataError, messageOf } from "../error.ts";
import type { Archive } from "../packaged.ts";
import { libraryFile } from "../runtime.ts";
import { contentHash } from "./hash.ts";
import { cachedFile } from "./cache.ts";
import { requireLibc } from "./libc.ts";
import { memoryFile } from "./memory.ts";

/** Gives a path that holds the library: in the user's cache or, failing that, in memory. */
export function unpack(name: string, archive: Archive): string {
  requireLibc();
  const file = libraryFile(`${name}-${archive.hash}`);
  let library: Uint8Array | undefined;
  const contents = () => library ??= decode(archive);
  const failures: unknown[] = [];
  for (const place of [cachedFile, memoryFile]) {
    try {
      return place(file, contents, archive.hash);
    } catch (error) {
      failures.push(error);
    }
  }
  const message = `Cannot unpack ${libraryFile(name)}: ${failures.map(messageOf).join("; ")}. ` +
    "Set FERMATA_CACHE_DIR to a folder that only you can write to, and run Deno with " +
    "--allow-env=FERMATA_CACHE_DIR and with --allow-read and --allow-write for that folder";
  throw new FermataError("LIBRARY_NOT_FOUND", message, { cause: failures[0] });
}

function decode({ hash, data }: Archive): Uint8Array {
  // Not imported, since loading Node's modules would slow every start that has a warm cache.
  const { brotliDecompressSync } = globalThis.process.getBuiltinModule("node:zlib");
  const { Buffer } = globalThis.process.getBuiltinModule("node:buffer");
  const library = brotliDecompressSync(Buffer.from(data(), "base64"));
  if (contentHash(library) !== hash) throw new Error("the package is damaged, so reinstall it");
  return library;
}
