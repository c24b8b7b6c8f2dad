// Fails if imports run in a circle or against the layout of docs/architecture.md. Types count too.

import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { output, ROOT } from "./shell.ts";

interface Module {
  specifier: string;
  dependencies?: { code?: { specifier: string }; type?: { specifier: string } }[];
}

const ENTRIES = ["mod.ts", "src/bind/mod.ts", "src/dlopen/mod.ts", "src/tls/mod.ts"];
const BASE = ["src/support/", "ffi/"];
/** What the files of each folder may import from other folders. */
const ALLOWED: Record<string, string[]> = {
  "src/bind/": ["src/dlopen/mod.ts"],
  "src/tls/": ["src/jobs/inner.ts", ...BASE],
  "src/dlopen/": ["src/jobs/inner.ts", ...BASE],
  "src/jobs/": BASE,
  "src/support/": BASE,
  "ffi/": [],
};

const imports = new Map(ENTRIES.flatMap(importsUnder));
const faults = [...findStrays(), ...findCircles()];
for (const fault of faults) console.error(fault);
if (faults.length > 0) Deno.exit(1);

function importsUnder(entry: string): [string, string[]][] {
  const { modules }: { modules: Module[] } = JSON.parse(
    output(".", Deno.execPath(), "info", "--json", entry),
  );
  return modules.flatMap(({ specifier, dependencies = [] }) => {
    const used = dependencies.flatMap(({ code, type }) => ownPath((code ?? type)?.specifier));
    return ownPath(specifier).map((path): [string, string[]] => [path, used]);
  });
}

function ownPath(url = ""): string[] {
  return url.startsWith("file:") ? [relative(ROOT, fileURLToPath(url)).replaceAll("\\", "/")] : [];
}

function* findStrays(): Generator<string> {
  for (const [file, used] of imports) {
    const folder = Object.keys(ALLOWED).find((it) => file.startsWith(it));
    if (folder === undefined) continue;
    const isAllowed = (path: string) =>
      [folder, ...ALLOWED[folder]].some((it) => path.startsWith(it));
    for (const path of used) if (!isAllowed(path)) yield `${file} may not import ${path}`;
  }
}

function* findCircles(files = ENTRIES, trail: string[] = [], seen = new Set()): Generator<string> {
  for (const file of files) {
    if (trail.includes(file)) {
      yield `A circle: ${[...trail.slice(trail.indexOf(file)), file].join(" → ")}`;
    } else if (!seen.has(file)) {
      seen.add(file);
      yield* findCircles(imports.get(file) ?? [], [...trail, file], seen);
    }
  }
}
