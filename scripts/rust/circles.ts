// Finds Rust files that use each other in a circle.
//
// A module and those beneath it are one unit, as Rust's privacy has it. So one kind of circle is
// allowed: that which passes through `a/mod.rs` (or `a.rs`), and has all its other files in `a/`.
// Siblings may not form one among themselves, and a crate's root has no such allowance.

import type { Uses } from "./uses.ts";

/** A line for each group of files that all reach each other. */
export function circlesIn(uses: Uses, files = [...uses.keys()]): string[] {
  const reach = new Map(files.map((file) => [file, reachedFrom(file, uses, files)]));
  return files.flatMap((file) => {
    const group = files.filter((it) => reach.get(file)!.has(it) && reach.get(it)!.has(file));
    if (group.length < 2 || group[0] !== file) return [];
    const parent = group.find((it) => group.every((other) => other === it || isBeneath(other, it)));
    if (parent !== undefined) return circlesIn(uses, group.filter((it) => it !== parent));
    const lines = group.map((it) => {
      const used = [...uses.get(it)!].filter(([other]) => group.includes(other));
      return `  ${it} uses ${used.map(([other, name]) => `${name} of ${other}`).join(", ")}`;
    });
    return [["A circle of Rust modules:", ...lines].join("\n")];
  });
}

function reachedFrom(start: string, uses: Uses, within: string[]): Set<string> {
  const reached = new Set([start]);
  for (const file of reached) {
    for (const used of uses.get(file)!.keys()) if (within.includes(used)) reached.add(used);
  }
  return reached;
}

function isBeneath(file: string, parent: string): boolean {
  return file.startsWith(parent.replace(/(\/mod)?\.rs$/, "/"));
}
