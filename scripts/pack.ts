// Stages the JSR package in dist/jsr/, and writes the npm tarball to dist/.
//
// They hold this machine's build, or else the libraries in the folder that is named, which has a
// subfolder for each platform.

import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { checkSize, SIZE_LIMIT, stageJsr } from "./pack/jsr.ts";
import { buildLibraries } from "./pack/libraries.ts";
import { thirdPartyNotices } from "./pack/notices.ts";
import { makeTarball, stageNpm } from "./pack/npm.ts";
import { emptyFolder } from "./pack/files.ts";
import { ROOT } from "./shell.ts";
import { installTools } from "./tools/mod.ts";

const dist = join(ROOT, "dist");
const [jsr, npm] = [join(dist, "jsr"), join(dist, "npm")];
const native = resolve(Deno.args[0] ?? join(ROOT, "build/native"));

installTools();
if (Deno.args.length === 0) {
  emptyFolder(native);
  buildLibraries(native);
}
emptyFolder(dist);
stageJsr(jsr, native);
stageNpm(npm, native);
const notices = thirdPartyNotices();
for (const folder of [jsr, join(npm, "lib")]) writeFileSync(join(folder, "NOTICES.txt"), notices);

const mib = (bytes: number) => (bytes / 2 ** 20).toFixed(1);
console.log(`JSR: ${jsr} (${mib(checkSize(jsr))} of ${mib(SIZE_LIMIT)} MiB)`);
console.log(`npm: ${makeTarball(npm, dist)}`);
