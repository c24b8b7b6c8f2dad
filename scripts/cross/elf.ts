// What a library for Linux must be like to be shipped.

import { output } from "../shell.ts";

/** Throws if a library could be unloaded, or needs one that a machine may lack. */
export function checkElf(library: string, allowed: RegExp): void {
  const dynamic = output(".", "readelf", "--dynamic", library);
  const needed = dynamic.match(/(?<=Shared library: \[)[^\]]+/g) ?? [];
  const foreign = needed.filter((name) => !allowed.test(name));
  if (foreign.length > 0) throw new Error(`${library} needs ${foreign.join(", ")}`);
  if (!dynamic.includes("NODELETE")) throw new Error(`${library} lacks -z nodelete`);
}
