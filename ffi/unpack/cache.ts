// The user's cache of unpacked libraries.
//
// A file is checked and then loaded by its path, so nobody else may be able to swap it in between:
// not in the folder, and not by renaming a folder above it.

import { isGranted, setting } from "../runtime.ts";
import { contentHash } from "./hash.ts";
import { withLibc } from "./libc.ts";

const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;

/** The path of a cached file that has this hash. It is written if it is missing or differs. */
export function cachedFile(name: string, contents: () => Uint8Array, hash: string): string {
  const user = withLibc({ geteuid: { parameters: [], result: "u32" } }, (libc) => libc.geteuid());
  const folder = openFolder(cacheFolder());
  checkPrivate(folder, user);
  const path = `${folder}/${name}`;
  if (!isIntact(path, hash, user)) replace(path, contents);
  return path;
}

function cacheFolder(): string {
  const chosen = setting("FERMATA_CACHE_DIR");
  if (chosen !== undefined) return chosen;
  const caches = setting("XDG_CACHE_HOME");
  if (caches?.startsWith("/")) return `${caches}/fermata`;
  const home = setting("HOME");
  if (!home?.startsWith("/")) {
    throw new Error("HOME is not set, or Deno has no permission to read it");
  }
  return `${home}/.cache/fermata`;
}

/** Makes the folder if it is missing, and gives its path with no links in it. */
function openFolder(folder: string): string {
  try {
    return Deno.realPathSync(permitted("read", folder));
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    Deno.mkdirSync(permitted("write", folder), { recursive: true, mode: 0o700 });
    return Deno.realPathSync(folder);
  }
}

/** Checks the folder, and those above it for as far as Deno may read. */
function checkPrivate(folder: string, user: number): void {
  for (let path = permitted("read", folder); isGranted({ name: "read", path });) {
    const info = Deno.lstatSync(path);
    // In a sticky folder such as /tmp others can add entries, but cannot move ours.
    if (!isPrivate(info, user, path === folder ? 0 : STICKY)) {
      throw new Error(`other users can write to ${path}`);
    }
    if (path === "/") return;
    path = path.slice(0, path.lastIndexOf("/")) || "/";
  }
}

function isPrivate({ uid, mode }: Deno.FileInfo, user: number, excuse = 0): boolean {
  if (uid !== user && uid !== 0) return false;
  return (mode! & WRITABLE_BY_OTHERS) === 0 || (mode! & excuse) !== 0;
}

function isIntact(path: string, hash: string, user: number): boolean {
  try {
    const info = Deno.lstatSync(path);
    return info.isFile && isPrivate(info, user) && contentHash(Deno.readFileSync(path)) === hash;
  } catch {
    return false;
  }
}

/** Writes and renames, because other processes may be writing this file or running the old one. */
function replace(path: string, contents: () => Uint8Array): void {
  const partial = permitted("write", `${path}.${crypto.randomUUID()}`);
  const file = Deno.openSync(partial, { write: true, createNew: true, mode: 0o500 });
  try {
    const bytes = contents();
    for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
    Deno.renameSync(partial, path);
  } catch (error) {
    Deno.removeSync(partial);
    throw error;
  } finally {
    file.close();
  }
}

/** Throws where Deno would prompt. */
function permitted(name: "read" | "write", path: string): string {
  if (!isGranted({ name, path })) throw new Error(`Deno has no permission to ${name} ${path}`);
  return path;
}
