// @ts-nocheck: tests are untyped
// The generator, from each package, on the first example of its guide.

import assert from "node:assert/strict";
import { readFileSync, rmSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { readProjectFile } from "../../scripts/pack/files.ts";
import { bunPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { DENO, Project } from "./support/project.ts";
import { tarball } from "./support/registry.ts";

const withClang = needs("libclang-dev", "zlib1g-dev");
const ARGS = ["zlib.h", "--library", "libz.so.1", "--suspending", "gz*", "--out"];
const EXAMPLE = readProjectFile("docs/bind.md").match(/```ts ignore\n([^]*?)```/)[1];
const TYPED_EXAMPLE = EXAMPLE.replace("zlib.mjs", "zlib.ts");

async function runsExample(project, command, ...args) {
  await project.pass(command, args);
  assert.equal(gunzipSync(readFileSync(project.path("hello.gz"))).toString(), "Hello\n");
  rmSync(project.path("hello.gz"));
}

test(
  "the tarball's fermata-bind runs on Node and Bun, and so does its module",
  withClang,
  async () => {
    using project = new Project("node", "npm", "npx", "sh");
    project.write("package.json", '{ "type": "module" }');
    await project.pass("npm", ["install", "--offline", "--no-audit", "--no-fund", tarball()]);

    await project.pass("npx", ["--offline", "fermata-bind", ...ARGS, "zlib.mjs"]);
    await runsExample(project, "node", project.write("main.mjs", EXAMPLE));

    await project.pass(bunPath(), ["--bun", "fermata-bind", ...ARGS, "zlib.ts"]);
    await runsExample(project, bunPath(), project.write("main.ts", TYPED_EXAMPLE));
  },
);

test("JSR's ./bind writes a module that checks and runs", withClang, async () => {
  using project = await Project.fromJsr();
  await project.pass(DENO, ["run", "-A", "jsr:@fermata/async/bind", ...ARGS, "zlib.ts"]);
  await runsExample(project, DENO, "run", "-A", "--check", project.write("main.ts", TYPED_EXAMPLE));
});
