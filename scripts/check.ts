// Formatting, lints, types, documentation, imports, test files and workflows.

import { join } from "node:path";
import { cargo, deno, ROOT } from "./shell.ts";
import { installTools } from "./tools/mod.ts";

deno("fmt", "--check");
deno("lint");
// tests/install checks the Express example, in a project that has Express.
const examples = [...Deno.readDirSync(join(ROOT, "examples"))]
  .filter(({ name, isDirectory }) => isDirectory && name !== "express")
  .map(({ name }) => `examples/${name}`);
deno("check", "mod.ts", "src", "ffi", ...examples, "scripts", "bench");
deno("doc", "--lint", "mod.ts", "src/dlopen/mod.ts", "src/tls/mod.ts");
deno("run", "--allow-all", "scripts/check_imports.ts");
deno("run", "--allow-all", "scripts/check_rust_modules.ts");
deno("run", "--allow-all", "scripts/check_tests.ts");
installTools();
deno("run", "--allow-all", "scripts/check_workflows.ts");
cargo("fmt", "--all", "--check");
cargo("clippy", "--locked", "--all-targets", "--", "-D", "warnings");
