// @ts-nocheck: tests are untyped
// The JSR package of a release with every platform, as `npx jsr add` and Deno install it.

import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packageOf } from "../../ffi/packaged.ts";
import { platform } from "../../ffi/runtime.ts";
import { packAll } from "../../scripts/pack/all.ts";
import { LIBRARIES, pathIn, PLATFORMS } from "../../scripts/pack/libraries.ts";
import { bunPath, toolPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { DENO, Project, replaceInBundles } from "./support/project.ts";
import { addJsrTarball, JSR_NPM_NAME, tarball } from "./support/registry.ts";

const BUN = bunPath();
/** What `npx jsr add @fermata/async` passes to the package manager. */
const ALIAS = `@fermata/async@npm:${JSR_NPM_NAME}`;
const NPM_INSTALL = ["install", "--no-audit", "--no-fund", "--no-update-notifier", ALIAS];

/** Packs this platform's libraries and empty ones for the others. Returns the folder like dist/. */
async function packRelease(project) {
  const [native, dist] = [project.path("native"), project.path("dist")];
  for (const name of PLATFORMS) {
    mkdirSync(join(native, name), { recursive: true });
    for (const library of LIBRARIES) writeFileSync(pathIn(native, name, library), "");
  }
  await project.pass("tar", ["-xzf", tarball()]);
  cpSync(project.path("package/lib/native", platform()), join(native, platform()), {
    recursive: true,
  });
  packAll(dist, native);
  // As on most platforms, there must be no embedded copy to fall back on.
  replaceInBundles(join(dist, "jsr/lib"), "archives.set(", "void (");
  addJsrTarball(dist);
  return dist;
}

function nodeProject() {
  const project = new Project("node", "npm", "sh");
  project.write("package.json", "{}");
  return project;
}

test("the JSR package installs beside the packages of every platform", async (t) => {
  using release = new Project("tar", "gzip");
  const dist = await packRelease(release);

  await t.test("npm installs only this platform's, and each runtime runs", async () => {
    using project = nodeProject();
    await project.install("npm", NPM_INSTALL, dist);
    assert.deepEqual(
      readdirSync(project.path("node_modules/@fermata")).sort(),
      ["async", "async-libraries", `async-${platform()}`].sort(),
    );
    await project.runsEverything("node");
    await project.runsEverything(BUN);
    await project.runsJob(DENO, ["run", "--allow-ffi"]);

    const bundle = ["bundled.mjs", "--bundle", "--platform=node", "--outfile=out/main.cjs"];
    await project.pass(toolPath("esbuild"), bundle);
    assert.equal(await project.pass("node", ["out/main.cjs"]), "7 true\n");

    rmSync(project.path("node_modules", packageOf(platform())), { recursive: true });
    const { code, message } = await project.refusal("node", []);
    assert.equal(code, "LIBRARY_NOT_FOUND");
    assert.match(message, RegExp(`${packageOf(platform())} is not installed; .* optional`));
  });

  await t.test("Bun runs it with isolated dependencies, as pnpm lays them out", async () => {
    using project = nodeProject();
    await project.install(BUN, ["add", "--linker=isolated", ALIAS], dist);
    await project.runsJob(BUN);
    await project.runsJob("node");
  });

  for (const nodeModulesDir of ["none", "auto"]) {
    await t.test(`Deno runs it with nodeModulesDir ${nodeModulesDir}`, async () => {
      using project = new Project();
      project.write("deno.json", JSON.stringify({ nodeModulesDir }));
      await project.install(DENO, ["add", "jsr:@fermata/async"], dist);
      await project.runsJob(DENO, ["run", "--allow-ffi"]);
      await project.runsEntries();
    });
  }
});
