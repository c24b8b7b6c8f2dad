// @ts-nocheck: tests are untyped
// The fermata-extension crate, as crates.io would serve it.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { libraryFile } from "../../ffi/runtime.ts";
import { VERSION } from "../../ffi/version.ts";
import { readProjectFile } from "../../scripts/pack/files.ts";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";
import { DENO, Project } from "./support/project.ts";

const CRATE = `fermata-extension-${VERSION}`;
const MANIFEST = `[package]
name = "mine"
edition = "2024"

[lib]
crate-type = ["cdylib"]

[dependencies]
fermata-extension = { path = "${CRATE}" }
`;

test("the guide's Rust job builds from the packaged crate, outside the checkout", async () => {
  using project = new Project();
  // Cargo needs this user's own settings.
  const env = { ...Deno.env.toObject(), CARGO_TARGET_DIR: project.path("target") };
  const flags = ["--package=fermata-extension", "--locked", "--allow-dirty"];
  await project.pass("cargo", ["package", ...flags], { env, cwd: join(ROOT, "rust") });
  await project.pass("tar", ["-xzf", `target/package/${CRATE}.crate`], { env });
  assert.doesNotMatch(readFileSync(project.path(CRATE, "Cargo.toml"), "utf8"), /publish = false/);
  assert.equal(readFileSync(project.path(CRATE, "LICENSE"), "utf8"), readProjectFile("LICENSE"));

  mkdirSync(project.path("src"));
  project.write("Cargo.toml", MANIFEST);
  project.write("src/lib.rs", readProjectFile("docs/native.md").match(/```rust\n([^]*?)```/)[1]);
  await project.pass("cargo", ["build", "--offline"], { env });

  project.write("text", "from Rust");
  const program = project.write(
    "main.mjs",
    `import { Job, loadJobs } from "${pathToFileURL(join(ROOT, "mod.ts"))}";
    const { read_file } = loadJobs("./target/debug/${libraryFile("mine")}", ["read_file"]);
    const job = new Job(read_file, { args: new TextEncoder().encode("text") });
    await job.run();
    console.log(new TextDecoder().decode(job.output));`,
  );
  assert.equal(await project.pass(DENO, ["run", "--allow-all", program]), "from Rust\n");
});
