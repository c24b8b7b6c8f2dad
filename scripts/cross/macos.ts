// macOS: linked against Zig's list of what the system exports, and never run.

import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { output, ROOT, sh } from "../shell.ts";
import { cached } from "./cache.ts";
import { checkMachO } from "./mach_o.ts";
import type { Target, Toolchain } from "./target.ts";
import { zigFolder, zigToolchain } from "./zig.ts";

/** As docs/install.md promises. */
const OLDEST = "11.0";

/** Git's patterns for the C and C++ of the tests that run on macOS. */
const FIXTURES = [
  ":(glob)examples/**/*.c*",
  ":(glob)tests/fixtures/*.c*",
  ":(glob)tests/dlopen/fixtures/*.c*",
  "tests/cooperative/fixtures/portable.c",
  "tests/fixtures/process/darwin.c",
  "tests/releases/fdc2148/library.c",
  ":!*/backtraces.c",
  ":!*/stepping.c",
];

export function macos(cpu: "aarch64" | "x86_64"): Target {
  return {
    triple: `${cpu}-apple-darwin`,

    toolchain() {
      const zig = zigToolchain(`${cpu}-macos.${OLDEST}`);
      // Zig's own linker crashes on the TLS library.
      const linker = join(output(".", "rustc", "--print=target-libdir"), "../bin/rust-lld");
      const env = { ...zig.env, MACOSX_DEPLOYMENT_TARGET: OLDEST, SDKROOT: sdk() };
      return { ...zig, linker, env };
    },

    inspect: (library) => checkMachO(library, OLDEST),

    compileFixtures,
  };
}

function compileFixtures({ cc, cxx }: Toolchain): void {
  const object = join(ROOT, "build/cross/fixture.o");
  mkdirSync(dirname(object), { recursive: true });
  const sources = output(".", "git", "ls-files", ...FIXTURES).split("\n");
  for (const source of sources) {
    const compiler = source.endsWith(".c") ? cc : cxx;
    sh(".", compiler, "-Iffi", "-O2", "-Wall", "-Wextra", "-Werror", "-c", source, "-o", object);
  }
  console.log(`${sources.length} of the tests' C and C++ files compile`);
}

/** As much of Apple's SDK as a linker needs. */
function sdk(): string {
  return cached("MacOSX.sdk", [], (folder) => {
    const lib = join(folder, "usr/lib");
    mkdirSync(lib, { recursive: true });
    cpSync(join(zigFolder(), "lib/libc/darwin/libSystem.tbd"), join(lib, "libSystem.tbd"));
    for (const name of ["c", "iconv", "m"]) {
      symlinkSync("libSystem.tbd", join(lib, `lib${name}.tbd`));
    }
  });
}
