// What npm runs when it installs the package from git. Node 20 cannot run TypeScript, so
// package.json first bundles this into build/, which is as deep in the project as scripts/ is.

import { join } from "node:path";
import { canBuildDlopen, ROOT } from "../shell.ts";
import { buildLibraries, LIBRARIES } from "./libraries.ts";
import { writeStandaloneLib } from "./npm.ts";
import { emptyFolder } from "./files.ts";

const native = join(ROOT, "build/prepare");
emptyFolder(native);
buildLibraries(native, LIBRARIES.filter((name) => name !== "fermata_dlopen" || canBuildDlopen()));
writeStandaloneLib(join(ROOT, "lib"), native);
