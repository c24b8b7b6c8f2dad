// Fails if the modules of any Rust crate use each other in a circle, or cross a fence.

import { relative } from "node:path";
import { circlesIn } from "./rust/circles.ts";
import { type Uses, usesInCrate } from "./rust/uses.ts";
import { output, ROOT } from "./shell.ts";

interface Metadata {
  packages: { targets: { src_path: string }[] }[];
}

/** Folders of `rust/tls/src`: the files outside that each may use, and those that may use it. */
const FENCES = {
  "pkcs11/": {
    uses: ["bytes.rs", "certificate.rs", "explain.rs", "failure.rs", "public_key.rs"],
    usedBy: ["key.rs", "lib.rs", "signer.rs"],
  },
  "relay/": { uses: ["failure.rs", "session.rs"], usedBy: ["exports.rs"] },
};

Deno.chdir(ROOT);
const { packages }: Metadata = JSON.parse(
  output("rust", "cargo", "metadata", "--no-deps", "--format-version=1"),
);
const faults = packages.flatMap(({ targets }) => targets).flatMap(({ src_path }) => {
  const uses = usesInCrate(relative(ROOT, src_path).replaceAll("\\", "/"));
  return [...circlesIn(uses), ...findCrossings(uses)];
});
for (const fault of faults) console.error(fault);
if (faults.length > 0) Deno.exit(1);

function* findCrossings(uses: Uses): Generator<string> {
  for (const [file, used] of uses) {
    for (const other of used.keys()) {
      const [from, to] = [file, other].map((it) => it.replace("rust/tls/src/", ""));
      const crosses = Object.entries(FENCES).some(([folder, fence]) =>
        from.startsWith(folder)
          ? !to.startsWith(folder) && !fence.uses.includes(to)
          : to.startsWith(folder) && !fence.usedBy.includes(from)
      );
      if (crosses) yield `${file} may not use ${other}`;
    }
  }
}
