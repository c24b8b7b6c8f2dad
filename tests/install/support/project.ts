// @ts-nocheck: tests are untyped
// A user's project: an empty folder outside the checkout, with a home of its own and no Rust.

import assert from "node:assert/strict";
import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { ARCHIVED_PLATFORM } from "../../../ffi/packaged.ts";
import { platform } from "../../../ffi/runtime.ts";
import { compileLibrary } from "../../../scripts/compile.ts";
import { output } from "../../../scripts/shell.ts";
import { serveBoth } from "./registry.ts";

export const DENO = Deno.execPath();
export const onLinux = { skip: Deno.build.os !== "linux" };
export const ifArchived = { skip: platform() !== ARCHIVED_PLATFORM };

/** Edits the JavaScript in a copy of a package. */
export function replaceInBundles(lib, from, to) {
  for (const name of readdirSync(lib).filter((name) => name.endsWith(".js"))) {
    writeFileSync(join(lib, name), readFileSync(join(lib, name), "utf8").replaceAll(from, to));
  }
}

export class Project {
  /** Everything here has spaces and accents in its path. */
  root = realpathSync(Deno.makeTempDirSync({ prefix: "fermata " }));
  folder = join(this.root, "café über");
  home = join(this.root, "José's home");
  /** All the environment that its programs get. */
  env = {
    PATH: join(this.root, "bin"),
    HOME: this.home,
    DENO_DIR: join(this.root, "deno"),
    DENO_NO_UPDATE_CHECK: "1",
    NO_COLOR: "1",
  };

  /** `tools` are the only programs on its PATH. */
  constructor(...tools) {
    for (const path of [this.folder, this.home, this.env.PATH]) mkdirSync(path, { mode: 0o700 });
    for (const name of tools) {
      symlinkSync(output(".", "sh", "-c", `command -v ${name}`), join(this.env.PATH, name));
    }
    cpSync(new URL("../fixtures", import.meta.url), this.folder, { recursive: true });
    cpSync(compileLibrary("tests/install/fixtures/job.c"), this.path("job.so"));
  }

  /** A project that has added the package from JSR. */
  static async fromJsr(dist) {
    const project = new Project();
    await project.install(DENO, ["add", "jsr:@fermata/async"], dist);
    return project;
  }

  /** As `fromJsr`, with the libraries from npm deleted, so that only the archives are left. */
  static async withArchivesOnly() {
    const project = await Project.fromJsr();
    for (const path of readdirSync(project.env.DENO_DIR, { recursive: true })) {
      if (path.endsWith(".so")) rmSync(join(project.env.DENO_DIR, path));
    }
    return project;
  }

  /** Runs a command while stand-ins for the registries serve a folder like dist/. */
  async install(command, args, dist) {
    await using _registries = serveBoth(this.env, dist);
    return await this.pass(command, args);
  }

  path(...parts) {
    return join(this.folder, ...parts);
  }

  write(name, text) {
    writeFileSync(this.path(name), text);
    return name;
  }

  /** Runs a program in the folder. A variable that is `undefined` in `env` is unset. */
  async run(command, args, { env, ...options } = {}) {
    const variables = Object.entries({ ...this.env, ...env }).filter(([, value]) => value);
    // Not `node:child_process`, which would grant a child Deno every permission.
    const { code, stdout, stderr } = await new Deno.Command(command, {
      args,
      cwd: this.folder,
      clearEnv: true,
      env: Object.fromEntries(variables),
      signal: AbortSignal.timeout(600_000),
      ...options,
    }).output();
    const text = (bytes) => new TextDecoder().decode(bytes);
    return { code, stdout: text(stdout), stderr: text(stderr) };
  }

  /** As `run`, for a program that must succeed. Gives what it printed. */
  async pass(command, args, options) {
    const { code, stdout, stderr } = await this.run(command, args, options);
    assert.equal(code, 0, `${command} ${args.join(" ")}:\n${stdout}${stderr}`);
    return stdout;
  }

  /** Runs fixtures/job.mjs. */
  async runsJob(command, args = [], options) {
    assert.equal(await this.pass(command, [...args, "job.mjs"], options), "42\n");
  }

  /** Runs all three entries, on any runtime. */
  async runsEverything(command, args = []) {
    await this.runsJob(command, args);
    assert.equal(await this.pass(command, [...args, "portable.mjs"]), "1,2,3\nover TLS\n");
  }

  /** Runs fixtures/entries.ts, with the least permissions. */
  async runsEntries() {
    const args = ["run", "--allow-ffi", "--allow-net=127.0.0.1", "entries.ts"];
    assert.equal(await this.pass(DENO, args), "1,2,3\nover TLS\n");
  }

  /** What `isCapable()` says, and the error of first use. Importing must succeed. */
  async refusal(command, args, options) {
    const program = this.write(
      "refusal.mjs",
      `import { isCapable, stats } from "@fermata/async";
      try { stats(); } catch ({ code, message }) {
        console.log(JSON.stringify({ capable: isCapable(), code, message }));
      }`,
    );
    const { capable, ...error } = JSON.parse(await this.pass(command, [...args, program], options));
    assert.equal(capable, false);
    return error;
  }

  [Symbol.dispose]() {
    rmSync(this.root, { recursive: true, force: true });
  }
}
