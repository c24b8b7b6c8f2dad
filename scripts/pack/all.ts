// Every package, from one folder of libraries.

import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { emptyFolder } from "./files.ts";
import { stageJsr } from "./jsr.ts";
import { LIBRARIES, pathIn, platformsIn } from "./libraries.ts";
import { thirdPartyNotices } from "./notices.ts";
import { makeTarball, stageMain, stagePlatform, stageSelector, stageStandalone } from "./npm.ts";

/**
 * Writes JSR's package to `dist/jsr`, the tarballs for npm's registry to `dist/npm`, and a standalone
 * tarball, whose path it returns. `native` has a subfolder of libraries for each platform.
 */
export function packAll(dist: string, native: string): string {
  const platforms = platformsIn(native);
  const paths = platforms.flatMap((name) => LIBRARIES.map((it) => pathIn(native, name, it)));
  const missing = paths.filter((path) => !existsSync(path));
  if (missing.length > 0) throw new Error(`Cannot pack without ${missing.join(", ")}`);

  const [jsr, npm, staged] = ["jsr", "npm", "staged"].map((name) => join(dist, name));
  const notices = thirdPartyNotices();
  const addNotices = (folder: string) => writeFileSync(join(folder, "NOTICES.txt"), notices);
  emptyFolder(dist);
  stageJsr(jsr, native);
  addNotices(jsr);

  mkdirSync(npm);
  stageMain(staged, platforms);
  makeTarball(staged, npm);
  stageSelector(staged, platforms);
  makeTarball(staged, npm);
  for (const platform of platforms) {
    stagePlatform(staged, native, platform);
    addNotices(staged);
    makeTarball(staged, npm);
  }

  stageStandalone(staged, native);
  addNotices(join(staged, "lib"));
  const standalone = makeTarball(staged, dist);
  rmSync(staged, { recursive: true });
  return standalone;
}
