// Builds everything and runs every test. Arguments go to `deno test`, in place of the full run.

import { build, cargo, deno } from "./shell.ts";

const denoTest = ["test", "--allow-all", "--no-check", "--v8-flags=--expose-gc"];

build();
if (Deno.args.length > 0) {
  deno(...denoTest, ...Deno.args);
} else {
  cargo("test", "--locked");
  // Stack switches are where an optimiser's assumptions would show.
  cargo("test", "--locked", "--release", "--package", "fermata-core", "--tests");
  deno("test", "--allow-all", "--doc", "mod.ts", "src", "ffi", "README.md", "docs");
  deno(...denoTest, "tests");
}
