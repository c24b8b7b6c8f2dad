// ./dlopen under each runtime, beside koffi.

import { compileLibrary } from "../scripts/compile.ts";
import { sh } from "../scripts/shell.ts";
import { bunPath, installTools, newestNodePath, NODE_FLAGS } from "../scripts/tools/mod.ts";

installTools();
const args = ["bench/node/dlopen.ts", compileLibrary("bench/fixtures/dlopen_loops.c")];
sh(".", Deno.execPath(), "run", "--allow-all", ...args);
sh(".", "node", ...NODE_FLAGS, ...args);
// The oldest Node has no `node:ffi`.
sh(".", newestNodePath(), "--no-warnings", ...NODE_FLAGS, ...args, "leaf");
sh(".", bunPath(), ...args);
