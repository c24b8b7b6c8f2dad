// Cargo, set up for another platform.

import { join } from "node:path";
import process from "node:process";
import { ROOT } from "../shell.ts";
import { addTarget, compiler } from "./rust.ts";
import type { Machine, Target, Toolchain } from "./target.ts";

/** Apart from this machine's build, since the compiler differs. */
const TARGET_DIR = join(ROOT, "rust/target/cross");

/** These builds are only tested, so time goes into optimising nothing but Fermata's own code. */
const PROFILE = [
  "profile.release.lto=false",
  "profile.release.codegen-units=16",
  'profile.release.package."*".opt-level=1',
  "profile.release.package.aws-lc-sys.opt-level=0",
];

/** The folder of a target's libraries. */
export function outputOf({ triple }: Target): string {
  return join(TARGET_DIR, triple, "release");
}

/** The command line that runs cargo with `args` for a target, in rust/. */
export function cargoFor(
  { triple, fetchStd }: Target,
  [command, ...args]: string[],
  toolchain?: Toolchain,
  machine?: Machine,
): string[] {
  addTarget(triple, fetchStd);
  const bin = join(compiler(), "bin");
  const suffix = triple.replaceAll("-", "_");
  const env = {
    PATH: `${bin}:${process.env.PATH}`,
    RUSTC: join(bin, "rustc"),
    CARGO_BUILD_TARGET: triple,
    CARGO_TARGET_DIR: TARGET_DIR,
    [`CARGO_TARGET_${suffix.toUpperCase()}_LINKER`]: toolchain?.linker,
    [`CARGO_TARGET_${suffix.toUpperCase()}_RUNNER`]: machine?.runner,
    [`CC_${suffix}`]: toolchain?.cc,
    [`CXX_${suffix}`]: toolchain?.cxx,
    [`AR_${suffix}`]: toolchain?.ar,
    ...toolchain?.env,
  };
  const settings = Object.entries(env).filter(([, value]) => value).map((pair) => pair.join("="));
  const profile = PROFILE.map((setting) => `--config=${setting}`);
  return ["env", ...settings, "cargo", command, "--release", ...profile, ...args];
}
