// A Rust compiler for every target, from Debian's packages alone: they have the source of the
// standard library, which is built once for each target.

import { cpSync, existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { sh } from "../shell.ts";
import { cached, quote, writeScript } from "./cache.ts";
import { installSystemPackages, unpackDebs, withDependencies } from "./debian.ts";
import type { Target } from "./target.ts";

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

/** Whether that compiler has a target's standard library. */
export function hasTarget({ triple }: Target): boolean {
  return existsSync(join(compiler(), "usr/lib/rustlib", triple));
}

/** Gives it that library. */
export function addTarget(target: Target): void {
  const made = cached(join("std", target.triple), [], (folder) => {
    const lib = join(folder, "lib");
    mkdirSync(lib);
    if (target.fetchStd) target.fetchStd(lib);
    else buildStd(target, lib);
  });
  if (!hasTarget(target)) symlinkSync(made, join(compiler(), "usr/lib/rustlib", target.triple));
}

function buildStd({ triple, machine }: Target, lib: string): void {
  const crate = join(lib, "../crate");
  mkdirSync(join(crate, "src"), { recursive: true });
  writeFileSync(join(crate, "src/lib.rs"), "");
  writeFileSync(join(crate, "Cargo.toml"), '[package]\nname = "empty"\nedition = "2024"\n');
  const settings = [
    `RUSTC=${join(compiler(), "bin/rustc")}`,
    "RUSTC_BOOTSTRAP=1",
    `CARGO_PROFILE_RELEASE_OPT_LEVEL=${machine ? 1 : 0}`,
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
