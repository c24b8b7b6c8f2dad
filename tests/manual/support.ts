// @ts-nocheck: tests are untyped
// Runs the manual's programs that need files, packages or a server, as they are written.

import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { ROOT } from "../../scripts/shell.ts";
import { toolsFolder } from "../../scripts/tools/mod.ts";
import { PROGRAMS_WITH_SET_UP } from "../first_use/documented.ts";
import { ENTRIES } from "../first_use/entries.ts";
import { test } from "../support/harness.ts";
import { execute } from "../support/scenario.ts";

/**
 * Makes a test of each `ts ignore` block of a page, and fails for one that has no runner. A runner's
 * key is text that only its block has. It gets the block's source and an empty {@link Project}.
 */
export function testPrograms(page, options, runners) {
  const programs = PROGRAMS_WITH_SET_UP.filter(({ file }) => file === page);
  test(`each program of ${page} has one runner`, () => {
    const keys = Object.keys(runners);
    const found = programs.map(({ source }) => keys.filter((key) => source.includes(key)));
    assert.deepEqual(found, keys.map((key) => [key]));
  });
  for (const [key, runner] of Object.entries(runners)) {
    test(`the program of ${page} with ${key} runs`, options, async () => {
      using project = new Project();
      await runner(programs.find(({ source }) => source.includes(key)).source, project);
    });
  }
}

/** The first block of a page that is in `language` and has `text`. */
export function blockOf(page, language, text = "") {
  const blocks = readFileSync(join(ROOT, page), "utf8")
    .matchAll(RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, "gm"));
  const block = [...blocks].map((match) => match[1]).find((block) => block.includes(text));
  assert(block, `${page} has no ${language} block with ${text}`);
  return block;
}

/** A temporary folder whose programs can import Fermata and the development tools from npm. */
export class Project {
  folder = mkdtempSync(join(tmpdir(), "fermata-manual-"));

  constructor() {
    const imports = [...ENTRIES].map(([name, url]) => [`@fermata/async${name.slice(1)}`, url]);
    this.write("deno.json", JSON.stringify({ imports: Object.fromEntries(imports) }));
    this.write("package.json", '{ "type": "module" }');
    symlinkSync(join(toolsFolder(), "node_modules"), join(this.folder, "node_modules"));
  }

  /** Gives the file's path. */
  write(name, contents) {
    writeFileSync(join(this.folder, name), contents);
    return join(this.folder, name);
  }

  /** Runs a program, which must succeed, and gives what it printed. */
  run(source, options) {
    const main = this.write("main.ts", source);
    return this.#succeed(process.execPath, ["run", "--allow-all", main], options);
  }

  /** As `run`, for shell commands. */
  shell(commands, options) {
    return this.#succeed("bash", ["-ec", commands], options);
  }

  async #succeed(command, args, options) {
    const { code, signal, ...output } = await execute(command, args, {
      cwd: this.folder,
      ...options,
    });
    assert.deepEqual([code, signal], [0, null], output.stdout + output.stderr);
    return output;
  }

  [Symbol.dispose]() {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
