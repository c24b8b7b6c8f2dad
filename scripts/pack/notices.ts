// The licences of the crates that are compiled into the packaged libraries.

import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { output } from "../shell.ts";
import { CRATES } from "./libraries.ts";

interface Crate {
  name: string;
  version: string;
  license: string | null;
  source: string | null;
  manifest_path: string;
}

/** Each licence text once, under the crates that it covers. */
export function thirdPartyNotices(): string {
  const covered = new Map<string, string[]>();
  for (const crate of linkedCrates()) {
    for (const text of licencesOf(crate)) {
      covered.set(text, [...covered.get(text) ?? [], `${crate.name} ${crate.version}`]);
    }
  }
  const sections = [...covered].map(([text, crates]) => `${crates.join(", ")}\n\n${text}\n`);
  const opening =
    "Fermata's native libraries contain Rust's standard library (MIT OR Apache-2.0) " +
    "and these crates.\n";
  return [opening, ...sections].join(`\n${"=".repeat(80)}\n`);
}

function linkedCrates(): Crate[] {
  const cargo = (...args: string[]) => output("rust", "cargo", ...args, "--locked", "--quiet");
  const packages = Object.values(CRATES).map((name) => `--package=${name}`);
  const edges = ["--edges=normal,no-proc-macro", "--target=all"];
  const tree = cargo("tree", ...edges, "--prefix=none", ...packages);
  const linked = new Set(tree.match(/^\S+ v\S+/gm));
  const metadata = cargo("metadata", "--format-version=1");
  const crates: Crate[] = JSON.parse(metadata).packages;
  return crates.filter(({ name, version, source }) => source && linked.has(`${name} v${version}`));
}

function licencesOf({ manifest_path, license }: Crate): string[] {
  const folder = dirname(manifest_path);
  const texts = readdirSync(folder, { recursive: true, encoding: "utf8" }).sort()
    .filter((path) => /^([^/]+\/)?(licen[cs]e|copying|notice)(-[\w.-]+|\.md|\.txt)?$/i.test(path))
    .map((path) => readFileSync(join(folder, path), "utf8").trim());
  return texts.length > 0 ? [...new Set(texts)] : [`Licensed under ${license}.`];
}
