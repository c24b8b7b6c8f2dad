// Builds the native libraries: those of the crates that are named, or all.

import { build } from "./shell.ts";

build(...Deno.args);
