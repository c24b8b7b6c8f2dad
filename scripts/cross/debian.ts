// Debian's packages: installed, or unpacked into the cache.

import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { emptyFolder } from "../pack/files.ts";
import { output, sh } from "../shell.ts";
import { CACHE } from "./cache.ts";

/** Where packages come from: a CPU, and a release if it is not this machine's. */
export type Archive = "amd64" | "arm64" | "amd64/trixie";

/** Installs those of Debian's packages that the machine lacks. This alone needs root. */
export function installSystemPackages(...names: string[]): void {
  const known = output(".", "dpkg-query", "--show", "--showformat=${db:Status-Abbrev}${Package}\n");
  const missing = names.filter((name) => !known.split("\n").includes(`ii ${name}`));
  if (missing.length === 0) return;
  const asRoot = process.getuid!() === 0 ? "env" : "sudo";
  const apt = ["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o=DPkg::Lock::Timeout=300"];
  sh(".", asRoot, ...apt, "update");
  sh(".", asRoot, ...apt, "install", "--no-install-recommends", ...missing);
}

/** Unpacks packages into `folder`, without installing them. */
export function unpackDebs(folder: string, archive: Archive, ...names: string[]): void {
  const downloads = join(folder, "downloads");
  emptyFolder(downloads);
  sh(downloads, "apt-get", ...privateApt(archive), "download", ...names);
  for (const file of readdirSync(downloads)) sh(downloads, "dpkg-deb", "--extract", file, folder);
  rmSync(downloads, { recursive: true });
}

/** These packages, and all that they depend on. */
export function withDependencies(archive: Archive, ...names: string[]): string[] {
  const install = ["install", "--simulate", "--no-install-recommends", ...names];
  return output(".", "apt-get", ...privateApt(archive), ...install).match(/(?<=^Inst )\S+/gm)!;
}

const updated = new Set<Archive>();

/** The flags that make apt see an empty machine, and leave the real one alone. */
function privateApt(archive: Archive): string[] {
  const [cpu, release] = archive.split("/");
  const state = join(CACHE, "apt", archive.replace("/", "-"));
  mkdirSync(join(state, "partial"), { recursive: true });
  const flags = [
    `APT::Architecture=${cpu}`,
    `APT::Architectures=${cpu}`,
    `APT::Sandbox::User=${output(".", "id", "-un")}`,
    "Acquire::Languages=none",
    `Dir::Cache=${state}`,
    `Dir::State::Lists=${state}`,
    "Dir::State::Status=/dev/null",
    ...release ? sourcesOf(release, join(CACHE, "apt", `${release}.list`)) : [],
  ].flatMap((option) => ["-o", option]).concat("-qq");
  if (!updated.has(archive)) sh(".", "apt-get", ...flags, "update");
  updated.add(archive);
  return flags;
}

/** Apt's options for another release, from the mirror that this machine uses. */
function sourcesOf(release: string, list: string): string[] {
  const query = ["indextargets", "--no-release-info", "--format=$(RELEASE) $(REPO_URI)"];
  const [mirror] = output(".", "apt-get", ...query).match(/(?<=^[a-z]+ ).+/m)!;
  writeFileSync(list, `deb ${mirror} ${release} main\n`);
  return [`Dir::Etc::SourceList=${list}`, "Dir::Etc::SourceParts=/dev/null"];
}
