// Writes the packages for JSR and npm to dist/.
//
// With no argument, it builds and packs the libraries for this machine. An argument names a folder
// of libraries to pack, which has a subfolder for each platform.

import { join, resolve } from "node:path";
import { packAll } from "./pack/all.ts";
import { emptyFolder } from "./pack/files.ts";
import { checkSize, SIZE_LIMIT } from "./pack/jsr.ts";
import { buildLibraries } from "./pack/libraries.ts";
import { ROOT } from "./shell.ts";
import { installTools } from "./tools/mod.ts";

const dist = join(ROOT, "dist");
const native = resolve(Deno.args[0] ?? join(ROOT, "build/native"));

installTools();
if (Deno.args.length === 0) {
  emptyFolder(native);
  buildLibraries(native);
}
const standalone = packAll(dist, native);

const jsr = join(dist, "jsr");
const mib = (bytes: number) => (bytes / 2 ** 20).toFixed(1);
console.log(`For JSR: ${jsr} (${mib(checkSize(jsr))} of ${mib(SIZE_LIMIT)} MiB)`);
console.log(`For npm's registry: ${join(dist, "npm")}`);
console.log(`For "npm install": ${standalone}`);
