// Formatting, lints, types, documentation, imports and workflows.

import { cargo, deno } from "./shell.ts";
import { installTools } from "./tools/mod.ts";

deno("fmt", "--check");
deno("lint");
deno("check", "mod.ts", "src", "ffi", "examples", "scripts", "bench");
deno("doc", "--lint", "mod.ts", "src/dlopen/mod.ts", "src/tls/mod.ts");
deno("run", "--allow-all", "scripts/check_imports.ts");
installTools();
deno("run", "--allow-all", "scripts/check_workflows.ts");
cargo("fmt", "--all", "--check");
cargo("clippy", "--locked", "--all-targets", "--", "-D", "warnings");
