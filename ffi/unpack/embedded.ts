// Copying a library out of an executable made by `bun build --compile`, where only Bun can read it.

import { causedBy } from "../error.ts";

const ACCESS_BY_OTHERS = 0o077;

/** Whether a path is inside such an executable. */
export function isEmbedded(path: string): boolean {
  return /^(\/\$bunfs\/|B:[\\/]~BUN[\\/])/.test(path);
}

/**
 * The path of a copy on disk. Bun names the file after its hash, so every Worker and process of one
 * program uses the same copy. It is written if it is missing or differs.
 */
export function extract(embedded: string): string {
  const fs = globalThis.process.getBuiltinModule("node:fs");
  const { basename, join } = globalThis.process.getBuiltinModule("node:path");
  try {
    const library = fs.readFileSync(embedded);
    const path = join(privateFolder(), basename(embedded));
    if (fs.existsSync(path) && library.equals(fs.readFileSync(path))) return path;
    // Another process may be doing the same, and must never load half a file.
    const partial = `${path}.${crypto.randomUUID()}`;
    try {
      fs.writeFileSync(partial, library, { mode: 0o700 });
      fs.renameSync(partial, path);
    } finally {
      fs.rmSync(partial, { force: true });
    }
    return path;
  } catch (cause) {
    const message = `Cannot unpack ${basename(embedded)} (set TMPDIR to a folder of your own)`;
    throw causedBy("LIBRARY_NOT_FOUND", message, cause);
  }
}

/** A temporary folder in which no other user can replace a file. */
function privateFolder(): string {
  const fs = globalThis.process.getBuiltinModule("node:fs");
  // Windows has no user ids, and gives each user a temporary folder.
  const user = globalThis.process.geteuid?.();
  const folder = `${globalThis.process.getBuiltinModule("node:os").tmpdir()}/fermata-${user ?? 0}`;
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  const { uid, mode } = fs.lstatSync(folder);
  if (user === undefined || uid === user && (mode & ACCESS_BY_OTHERS) === 0) return folder;
  throw new Error(`other users have access to ${folder}`);
}
