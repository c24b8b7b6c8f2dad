// Linux on arm64: built with Debian's cross compiler, run under QEMU.

import { cpSync, readdirSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { readProjectFile } from "../pack/files.ts";
import { ROOT, sh } from "../shell.ts";
import { SYSTEM_PACKAGES } from "../system_packages.ts";
import { CACHE, cached, npmPackage, quote, writeScript } from "./cache.ts";
import { installSystemPackages, unpackDebs, withDependencies } from "./debian.ts";
import { checkElf } from "./elf.ts";
import type { Target } from "./target.ts";

const GNU = "aarch64-linux-gnu";
const TRIPLE = "aarch64-unknown-linux-gnu";
/** Pointers are still signed, but by a cheap cipher. That and no SVE make Deno three times as quick. */
const CPU = "max,pauth-impdef=on,sve=off";

export const arm64: Target = {
  triple: TRIPLE,

  fetchStd(lib) {
    const unpacked = join(lib, "../unpacked");
    const names = withDependencies("arm64", "libstd-rust-web-dev");
    unpackDebs(unpacked, "arm64", ...names.filter((name) => name.startsWith("libstd-rust")));
    const source = join(unpacked, "usr/lib/rustlib", TRIPLE, "lib");
    for (const name of readdirSync(source).filter((name) => !name.endsWith(".so"))) {
      cpSync(join(source, name), join(lib, name));
    }
    rmSync(unpacked, { recursive: true });
  },

  toolchain() {
    installSystemPackages(`g++-${GNU}`);
    const cc = `${GNU}-gcc`;
    return { cc, cxx: `${GNU}-g++`, ar: `${GNU}-ar`, linker: cc };
  },

  inspect: (library) => checkElf(library, /^(lib(c|m|gcc_s)|ld-linux-aarch64)\.so\.\d$/),

  machine({ cc, cxx }) {
    // QEMU is among them. The servers and commands that tests talk to are this machine's own.
    installSystemPackages(...SYSTEM_PACKAGES);
    const root = libraries();
    const bin = join(CACHE, "arm64/bin");
    const search = [
      ...["", GNU].flatMap((folder) => ["-idirafter", join(root, "usr/include", folder)]),
      `-L${root}/usr/lib/${GNU}`,
      `-Wl,-rpath-link=${root}/usr/lib/${GNU}:${root}/lib/${GNU}`,
    ].map(quote).join(" ");
    writeScript(join(bin, "cc"), `exec ${cc} "$@" ${search}`);
    writeScript(join(bin, "c++"), `exec ${cxx} "$@" ${search}`);
    const deno = join(npmPackage("@deno/linux-arm64-glibc", Deno.version.deno), "deno");
    return {
      description: "under QEMU",
      runner: [runner(root, bin)],
      emulator: "qemu",
      runtimes: { deno },
    };
  },
};

/** The arm64 builds of the libraries that the tests use. */
function libraries(): string {
  const wanted = [
    "libstdc++6",
    "libsofthsm2",
    ...SYSTEM_PACKAGES.filter((name) => name.startsWith("lib")),
  ];
  return cached("arm64/root", wanted, (root) => {
    // The linker scripts of libc6-dev name absolute paths, and would hide the cross compiler's own.
    const names = withDependencies("arm64", ...wanted)
      .filter((name) => /^(z)?lib/.test(name) && name !== "libc6-dev");
    unpackDebs(root, "arm64", ...names);
    // QEMU prefers whatever it finds here to the machine's own files.
    for (const folder of ["bin", "etc", "sbin", "usr/bin", "usr/sbin", "usr/share", "var"]) {
      rmSync(join(root, folder), { recursive: true, force: true });
    }
    for (const entry of readdirSync(root, { recursive: true, withFileTypes: true })) {
      const path = join(entry.parentPath, entry.name);
      const target = entry.isSymbolicLink() ? readlinkSync(path) : "";
      if (!target.startsWith("/")) continue;
      rmSync(path);
      symlinkSync(join(root, target), path);
    }
  });
}

/**
 * Tests start programs of their own, so the kernel itself must hand those to QEMU. From Linux 6.7
 * it can be told to in a user namespace, which needs no root and leaves the machine as it was.
 */
function runner(root: string, bin: string): string {
  // Offset 18 of an ELF file is its CPU.
  const rule = `:arm64:M:18:\\xb7\\x00::${launcher(root)}:`;
  const inside = writeScript(
    join(CACHE, "arm64/register"),
    "set -e",
    "mount -t binfmt_misc none /proc/sys/fs/binfmt_misc",
    `printf %s ${quote(rule)} >/proc/sys/fs/binfmt_misc/register`,
    'exec unshare --map-user=1000 --map-group=1000 "$@"',
  );
  return writeScript(
    join(CACHE, "arm64/run"),
    "export FERMATA_SLOWDOWN=5",
    `PATH=${quote(bin)}:$PATH exec unshare --map-root-user --mount ${quote(inside)} "$@"`,
  );
}

/** A program that runs its arguments under QEMU, with the libraries in `root`. */
function launcher(root: string): string {
  const source = "scripts/cross/qemu.c";
  const flags = ["-static", `-DCPU="${CPU}"`, `-DROOT=${JSON.stringify(root)}`];
  const folder = cached("arm64/launcher", [readProjectFile(source), ...flags], (folder) => {
    sh(ROOT, "cc", source, ...flags, "-o", join(folder, "qemu"));
  });
  return join(folder, "qemu");
}
