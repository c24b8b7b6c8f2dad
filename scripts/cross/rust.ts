// A Rust compiler for every target, from Debian's packages alone: they have the source of the
// standard library, which is built once for each target.

import { cpSync, existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { sh } from "../shell.ts";
import { cached, quote, writeScript } from "./cache.ts";
import { installSystemPackages, unpackDebs, withDependencies } from "./debian.ts";

/** The folder of `rustc`, `cargo-clippy` and the sysroot, `usr`. */
export function compiler(): string {
  return cached("rust", [], (folder) => {
    installSystemPackages("libedit2", "libffi8", "libxml2", "libz3-4");
    // Their names hold their versions.
    const libraries = withDependencies("amd64", "rustc-web")
      .filter((name) => /^lib(std-rust|llvm)/.test(name));
    unpackDebs(folder, "amd64", "rustc-web", "rust-web-clippy", "rust-web-src", ...libraries);
    const search = quote(join(folder, "usr/lib/x86_64-linux-gnu"));
    for (const tool of ["rustc", "cargo-clippy"]) {
      const path = quote(join(folder, "usr/bin", tool));
      writeScript(join(folder, "bin", tool), `LD_LIBRARY_PATH=${search} exec ${path} "$@"`);
    }
  });
}

/** Gives the compiler a target's standard library, which `fill` puts into a folder. */
export function addTarget(triple: string, fill = (lib: string) => buildStd(triple, lib)): void {
  const link = join(compiler(), "usr/lib/rustlib", triple);
  const folder = join("rust/std", triple);
  const made = cached(folder, [], (folder) => {
    mkdirSync(join(folder, "lib"));
    fill(join(folder, "lib"));
  });
  if (!existsSync(link)) symlinkSync(made, link);
}

function buildStd(triple: string, lib: string): void {
  const crate = join(lib, "../crate");
  mkdirSync(join(crate, "src"), { recursive: true });
  writeFileSync(join(crate, "src/lib.rs"), "");
  writeFileSync(join(crate, "Cargo.toml"), '[package]\nname = "empty"\nedition = "2024"\n');
  const settings = [
    `RUSTC=${join(compiler(), "bin/rustc")}`,
    "RUSTC_BOOTSTRAP=1",
    "CARGO_PROFILE_RELEASE_OPT_LEVEL=1",
    // As Rust's own build does, so that these crates do not hide those of crates.io.
    "RUSTFLAGS=-Zforce-unstable-if-unmarked -Cembed-bitcode=yes -Ctarget-feature=-crt-static",
  ];
  const build = ["build", "--release", "--target-dir=target", `--target=${triple}`];
  sh(crate, "env", ...settings, "cargo", ...build, "-Zbuild-std=std,panic_unwind,test");
  const built = join(crate, "target", triple, "release/deps");
  for (
    const name of readdirSync(built).filter((name) => /^lib(?!empty-).*\.r(lib|meta)$/.test(name))
  ) {
    cpSync(join(built, name), join(lib, name));
  }
  rmSync(crate, { recursive: true });
}
