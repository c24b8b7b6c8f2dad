// Reading many rows through the libpq example, beside `pg`, on each runtime.

import { sh } from "../scripts/shell.ts";
import { bunPath, installTools, NODE_FLAGS } from "../scripts/tools/mod.ts";
import { startPostgres } from "../tests/cooperative/servers.ts";

installTools();
await using server = await startPostgres();
const args = ["bench/node/rows.ts", server.url, String(server.port)];
sh(".", Deno.execPath(), "run", "-A", ...args);
sh(".", "node", ...NODE_FLAGS, ...args);
sh(".", bunPath(), ...args);
