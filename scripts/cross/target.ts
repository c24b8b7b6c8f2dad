// What `deno task cross` must know about a platform.

import type { Runtime } from "./runtimes.ts";

/** The runtimes that other platforms are tested on, with the Deno that runs this script. */
export const BUN_VERSION = "1.5.0";
export const NODE_VERSION = "22.20.0";

export interface Target {
  /** Rust's name for it. */
  triple: string;
  /** Puts its standard library into a folder. By default it is built from source. */
  fetchStd?(lib: string): void;
  /** Cargo's settings for it, over the usual ones. */
  profile?: string[];
  /** Installs the C toolchain. */
  toolchain(): Toolchain;
  /** Throws if a library that was built could not be shipped. */
  inspect(library: string): void;
  /** Throws if the C that its tests need does not compile, for a platform where they cannot run. */
  compileFixtures?(toolchain: Toolchain): void;
  /** Installs what runs its programs here, if anything can. */
  machine?(toolchain: Toolchain): Machine;
}

export interface Toolchain {
  cc: string;
  cxx: string;
  ar: string;
  linker: string;
  /** For cargo and its build scripts. */
  env?: Record<string, string>;
}

export interface Machine {
  /** How its programs are run, for the report. */
  description: string;
  /** What goes before a program on a command line. */
  runner: string[];
  emulator?: "qemu" | "wine";
  runtimes: Partial<Record<Runtime, string>>;
}
