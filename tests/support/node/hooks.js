// Transpiles each TypeScript module once, so that most processes never start the compiler.

import { createHash, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";

const TOOLS = new URL("../../../scripts/tools/", import.meta.url);
const CACHE = new URL("../../../build/node/", import.meta.url);

const MANIFEST = new URL("../../../deno.json", import.meta.url);
const { name, exports } = JSON.parse(readFileSync(MANIFEST, "utf8"));

/** The examples import the package by its name, which here means the source, as it does in Deno. */
export function resolve(specifier, context, next) {
  const source = specifier.startsWith(name) && exports[`.${specifier.slice(name.length)}`];
  return next(source ? new URL(source, MANIFEST).href : specifier, context);
}

export async function load(url, context, next) {
  if (!new URL(url).pathname.endsWith(".ts")) return next(url, context);
  const source = readFileSync(new URL(url), "utf8");
  const cached = new URL(createHash("sha256").update(url + source).digest("hex"), CACHE);
  if (!existsSync(cached)) {
    const { transform } = createRequire(TOOLS)("esbuild");
    const options = { loader: "ts", target: "node20", sourcemap: "inline", sourcefile: url };
    const partial = new URL(randomUUID(), CACHE);
    mkdirSync(CACHE, { recursive: true });
    writeFileSync(partial, (await transform(source, options)).code);
    renameSync(partial, cached);
  }
  return { format: "module", source: readFileSync(cached), shortCircuit: true };
}
