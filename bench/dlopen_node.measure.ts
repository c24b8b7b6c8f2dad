// ./dlopen under Node and Bun, beside koffi.

import { compileLibrary } from "../scripts/compile.ts";
import { sh } from "../scripts/shell.ts";
import { bunPath, installTools, NODE_FLAGS } from "../scripts/tools/mod.ts";

installTools();
const args = ["bench/node/dlopen.ts", compileLibrary("bench/fixtures/dlopen_loops.c")];
sh(".", "node", ...NODE_FLAGS, ...args);
sh(".", bunPath(), ...args);
