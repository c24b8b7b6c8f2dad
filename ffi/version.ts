import { FermataError } from "./error.ts";

/** As in deno.json, package.json and rust/Cargo.toml. */
export const VERSION = "0.1.0";

/** Every library's `fermata_version`: it writes the version, and returns its length. */
type VersionExport = (out: Uint8Array, capacity: number) => number;

/** Refuses a library of another version, whose exports may take other arguments. */
export function checkVersion(path: string, read: VersionExport | null | undefined): void {
  const text = new Uint8Array(64);
  const version = read && String.fromCharCode(...text.subarray(0, read(text, text.length)));
  if (version === VERSION) return;
  const found = version ? `it is version ${version}` : "it is not one of Fermata's libraries";
  const message = `Cannot load ${path}: ${found}, and this package needs version ${VERSION}`;
  throw new FermataError("VERSION_MISMATCH", message);
}
