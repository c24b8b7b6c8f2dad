// What npm runs when it installs the package from git. Node 20 cannot run TypeScript, so
// package.json first bundles this into build/, which is as deep in the project as scripts/ is.

import { join } from "node:path";
import { ROOT } from "../shell.ts";
import { buildLibraries } from "./libraries.ts";
import { writeLib } from "./npm.ts";
import { emptyFolder } from "./files.ts";

const native = join(ROOT, "build/prepare");
emptyFolder(native);
buildLibraries(native, ["fermata"]);
writeLib(join(ROOT, "lib"), native, ["fermata"]);
