import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execute } from "../support/scenario.ts";

/** A temporary folder with these files, to run commands in. */
export function folderWith(files) {
  const cwd = mkdtempSync(join(tmpdir(), "fermata-tls-"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  return {
    cwd,
    run: (line, input) => execute(line.split(" ")[0], line.split(" ").slice(1), { cwd, input }),
    read: (name) => readFileSync(join(cwd, name), "utf8"),
    [Symbol.dispose]: () => rmSync(cwd, { recursive: true }),
  };
}
