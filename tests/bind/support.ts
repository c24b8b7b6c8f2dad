// @ts-nocheck: tests are untyped
// Runs the generator as a user does, in a folder of its own.

import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../scripts/shell.ts";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import { execute, RUNTIME } from "../support/scenario.ts";

const DLOPEN = pathToFileURL(join(ROOT, "src/dlopen/mod.ts")).href;
const FLAGS = { deno: ["run", "--allow-all"], node: NODE_FLAGS, bun: [] }[RUNTIME];

export class Folder {
  root = mkdtempSync(join(tmpdir(), "fermata bind "));

  path(name) {
    return join(this.root, name);
  }

  read(name) {
    return readFileSync(this.path(name), "utf8");
  }

  write(name, text) {
    writeFileSync(this.path(name), text);
    return name;
  }

  run(command, args, env) {
    return execute(command, args, { cwd: this.root, env });
  }

  /** As `run`, for a program that must succeed. Gives what it printed. */
  async pass(command, args) {
    const { code, stdout, stderr } = await this.run(command, args);
    assert.equal(code, 0, stdout + stderr);
    return stdout;
  }

  bind(args, env) {
    return this.run(process.execPath, [...FLAGS, join(ROOT, "src/bind/mod.ts"), ...args], env);
  }

  /** Generates the module `name`, and gives its text. */
  async generate(name, args) {
    const { code, stderr } = await this.bind(["--out", name, ...args]);
    assert.equal(code, 0, stderr);
    return this.read(name);
  }

  /** Imports a generated module. The package is not installed here, so it gets the source. */
  import(name) {
    const copy = this.write(
      `local_${name}`,
      this.read(name).replace("@fermata/async/dlopen", DLOPEN),
    );
    return import(pathToFileURL(this.path(copy)).href);
  }

  /** On Deno: checks the format, the lints and the types of some files. */
  async check(...names) {
    this.write("deno.json", JSON.stringify({ imports: { "@fermata/async/dlopen": DLOPEN } }));
    for (const command of [["fmt", "--check"], ["lint"], ["check"]]) {
      await this.pass(process.execPath, [...command, ...names]);
    }
  }

  [Symbol.dispose]() {
    rmSync(this.root, { recursive: true, force: true });
  }
}

/** Returns a getter for a module's text, which generates the module on first use. */
export function generateOnce(args) {
  let text;
  const generate = async () => {
    using folder = new Folder();
    return await folder.generate("module.ts", args);
  };
  return () => text ??= generate();
}

/** What a generated module lists as not bound, and why. */
export function omissionsIn(text) {
  return Object.fromEntries([...text.matchAll(/^\/\/ - (\S+): (.*)/gm)].map((it) => it.slice(1)));
}
