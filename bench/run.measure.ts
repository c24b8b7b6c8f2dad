// `await run()`, on Deno and on Node.

import { deno, sh } from "../scripts/shell.ts";
import { installTools, NODE_FLAGS } from "../scripts/tools/mod.ts";

installTools();
for (const program of ["bench/run/offload.ts", "bench/run/echo.ts"]) {
  deno("run", "--allow-all", "--no-check", program);
  sh(".", "node", ...NODE_FLAGS, program);
}
