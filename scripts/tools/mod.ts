// The development tools that come from npm.

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { output, ROOT } from "../shell.ts";

const TOOLS = join(ROOT, "scripts/tools");
/** Not in package.json, because their own install scripts have to pick their binaries. */
const BUN = "bun@1.5.0";
const OLDEST_DENO = "deno@2.5.0";
const NEWEST_NODE = "node@26.10.0";

/** What Node needs to run the project's TypeScript, tests included. */
export const NODE_FLAGS: string[] = [
  "--expose-gc",
  "--enable-source-maps",
  `--import=${pathToFileURL(join(ROOT, "tests/support/node/register.js"))}`,
];

/** Installs the tools of package.json, unless they are installed. */
export function installTools(): void {
  const lock = readFileSync(join(TOOLS, "package-lock.json"), "utf8");
  const installed = join(TOOLS, "node_modules/.installed-lock.json");
  if (existsSync(installed) && readFileSync(installed, "utf8") === lock) return;
  output(TOOLS, "npm", "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
  writeFileSync(installed, lock);
}

/** The path of one of those tools. */
export function toolPath(name: string): string {
  return join(toolsFolder(), "node_modules/.bin", name);
}

/** The folder that has their node_modules. It installs them for a plain `deno test`. */
export function toolsFolder(): string {
  if (!existsSync(join(TOOLS, "node_modules"))) installTools();
  return TOOLS;
}

/** The path of Bun, which is fetched if need be. */
export function bunPath(): string {
  return output(".", "npx", "--yes", BUN, "--print", "process.execPath");
}

/** The path of the oldest Deno that the package supports, which is fetched if need be. */
export function oldestDenoPath(): string {
  return output(".", "npx", "--yes", OLDEST_DENO, "eval", "console.log(Deno.execPath())");
}

/** The path of the newest Node, which is fetched if need be. */
export function newestNodePath(): string {
  return output(".", "npx", "--yes", NEWEST_NODE, "--print", "process.execPath");
}

// `.ci/as_nobody` fetches them all beforehand.
if (import.meta.main) {
  installTools();
  bunPath();
  oldestDenoPath();
  newestNodePath();
}
