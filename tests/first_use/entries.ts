// @ts-nocheck: tests are untyped
import { readFileSync } from "node:fs";
import { canBuildDlopen } from "../../scripts/shell.ts";

const root = new URL("../../", import.meta.url);
const { exports } = JSON.parse(readFileSync(new URL("deno.json", root), "utf8"));

/** The URL of each of the package's entries, by its name, such as "./tls". */
export const ENTRIES = new Map(
  Object.entries(exports).filter(([name]) =>
    !["./bind", "./dlopen"].includes(name) || canBuildDlopen()
  )
    .map(([name, path]) => [name, new URL(path, root).href]),
);
