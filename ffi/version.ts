import { FermataError } from "./error.ts";

/** As in deno.json, package.json and rust/Cargo.toml. */
export const VERSION = "0.1.0";

/** Refuses a library of another version, whose exports may take other arguments. */
export function checkVersion(path: string, version: unknown): void {
  if (version === VERSION) return;
  const found = version ? `it is version ${version}` : "it is not one of Fermata's libraries";
  const message = `Cannot load ${path}: ${found}, and this package needs version ${VERSION}`;
  throw new FermataError("VERSION_MISMATCH", message);
}
