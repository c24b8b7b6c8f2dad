// Formatting, lints and types.

import { cargo, deno } from "./shell.ts";

deno("fmt", "--check");
deno("lint");
deno("check", "mod.ts", "src", "ffi", "examples", "scripts", "bench");
cargo("fmt", "--all", "--check");
cargo("clippy", "--locked", "--all-targets", "--", "-D", "warnings");
