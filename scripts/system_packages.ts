// The Debian packages that some tests and benchmarks need, and how to tell that one is there.

import { spawnSync } from "node:child_process";
import { cpu, platform } from "../ffi/runtime.ts";

/** Debian's libraries are of no use to a program for musl or Windows that runs beside them. */
const USES_GLIBC = platform().endsWith("-gnu");

const command = (name: string) => () => succeeds("sh", ["-c", `command -v ${name}`]);
const header = (name: string) => () => succeeds("cc", ["-E", "-include", name, "-xc", "/dev/null"]);
const library = (name: string) => () =>
  USES_GLIBC && succeeds("sh", ["-c", `/sbin/ldconfig -p | grep ${name}`]);

const PROBES = {
  "curl": command("curl"),
  "libarchive13": library("libarchive.so.13"),
  "libasio-dev": () => USES_GLIBC && succeeds("test", ["-e", "/usr/include/asio.hpp"]),
  "libcurl4": library("libcurl.so.4"),
  "libengine-pkcs11-openssl": () =>
    USES_GLIBC && succeeds("sh", ["-c", "ls /usr/lib/*/engines-3/pkcs11.so"]),
  "libglib2.0-0": library("libglib-2.0.so.0"),
  "libgc1": library("libgc.so.1"),
  "libgit2-1.5": library("libgit2.so.1.5"),
  "libhiredis0.14": library("libhiredis.so.0.14"),
  "libjpeg62-turbo": library("libjpeg.so.62"),
  "libldap-2.5-0": library("libldap-2.5.so.0"),
  "liblua5.4-0": library("liblua5.4.so.0"),
  "libmemcached11": library("libmemcached.so.11"),
  "libnss3-tools": () => USES_GLIBC && command("certutil")(),
  "libodbc2": library("libodbc.so.2"),
  "libp11-kit-dev": header("p11-kit-1/p11-kit/pkcs11.h"),
  "libpng16-16": library("libpng16.so.16"),
  "libpq5": library("libpq.so.5"),
  "libpython3.11": library("libpython3.11.so.1.0"),
  "libsqlite3-0": library("libsqlite3.so.0"),
  "libxml2": library("libxml2.so.2"),
  "libzmq5": library("libzmq.so.5"),
  "make": command("make"),
  "memcached": command("memcached"),
  "odbc-postgresql": () => succeeds("sh", ["-c", "ls /usr/lib/*/odbc/psqlodbca.so"]),
  "openjdk-17-jre-headless": () => USES_GLIBC && succeeds("test", ["-e", findJvm()]),
  "opensc": command("pkcs11-tool"),
  "openssl": command("openssl"),
  "postgresql": () => succeeds("sh", ["-c", "ls /usr/lib/postgresql/*/bin/postgres"]),
  "qemu-user": command("qemu-x86_64"),
  "redis-server": command("redis-server"),
  "slapd": command("/usr/sbin/slapd"),
  "softhsm2": () => USES_GLIBC && command("softhsm2-util")(),
  "sqlite3": command("sqlite3"),
  "strace": command("strace"),
  "unzip": command("unzip"),
  "valgrind": command("valgrind"),
  "zip": command("zip"),
  "g++": command("c++"),
  "libssl3": library("libssl.so.3"),
  "libarchive-dev": header("archive.h"),
  "libclang-dev": () => USES_GLIBC && succeeds("sh", ["-c", "ls /usr/lib/llvm-*/lib/libclang.so"]),
  "libcurl4-openssl-dev": header("curl/curl.h"),
  "libgit2-dev": header("git2.h"),
  "libpq-dev": header("postgresql/libpq-fe.h"),
  "libsqlite3-dev": header("sqlite3.h"),
  "libuv1-dev": header("uv.h"),
  "zlib1g-dev": header("zlib.h"),
  "libssl-dev": header("openssl/async.h"),
};

export type SystemPackage = keyof typeof PROBES;

export const SYSTEM_PACKAGES = Object.keys(PROBES) as SystemPackage[];

/** Those of the packages that are not installed. */
export function missingPackages(...names: SystemPackage[]): SystemPackage[] {
  return names.filter((name) => !PROBES[name]());
}

/** Where Debian keeps the JVM's library. */
export function findJvm(): string {
  return `/usr/lib/jvm/java-17-openjdk-${cpu() === "x64" ? "amd64" : cpu()}/lib/server/libjvm.so`;
}

function succeeds(program: string, args: string[]): boolean {
  return spawnSync(program, args, { stdio: "ignore" }).status === 0;
}

// `.ci/run` installs what this prints.
if (import.meta.main) {
  console.log(missingPackages(...SYSTEM_PACKAGES).join(" "));
}
