// @ts-nocheck: tests are untyped
// The JSR package of a release with every platform, as `npx jsr add` and Deno install it.

import assert from "node:assert/strict";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { packageOf } from "../../ffi/packaged.ts";
import { platform } from "../../ffi/runtime.ts";
import { PLATFORMS } from "../../scripts/pack/libraries.ts";
import { makeTarball, stagePlatform, stageSelector } from "../../scripts/pack/npm.ts";
import { bunPath, oldestDenoPath, toolPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { DENO, Project, replaceInBundles } from "./support/project.ts";
import { addJsrTarball, JSR_NPM_NAME, packed, serveBoth } from "./support/registry.ts";

const BUN = bunPath();
/** What `npx jsr add @fermata/async` passes to the package manager. */
const ALIAS = `@fermata/async@npm:${JSR_NPM_NAME}`;
const NPM_INSTALL = ["install", "--no-audit", "--no-fund", "--no-update-notifier", ALIAS];

/** Makes `dist` a copy of dist/, with an empty npm package for each other platform. */
function packRelease(dist) {
  const [npm, staged] = [join(dist, "npm"), join(dist, "staged")];
  for (const name of ["jsr", "npm"]) cpSync(packed(name), join(dist, name), { recursive: true });
  for (const name of PLATFORMS.filter((name) => name !== platform())) {
    stagePlatform(staged, dist, name);
    makeTarball(staged, npm);
  }
  stageSelector(staged, PLATFORMS);
  makeTarball(staged, npm);
  // As on most platforms, there must be no embedded copy to fall back on.
  replaceInBundles(join(dist, "jsr/lib"), "archives.set(", "void (");
  addJsrTarball(dist);
}

function nodeProject() {
  const project = new Project("node", "npm", "sh");
  project.write("package.json", "{}");
  return project;
}

test("the JSR package installs beside the packages of every platform", async (t) => {
  using release = new Project();
  const dist = release.path("dist");
  packRelease(dist);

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

  for (const [name, deno] of [["Deno", DENO], ["the oldest Deno", oldestDenoPath()]]) {
    for (const nodeModulesDir of ["none", "auto"]) {
      await t.test(`${name} runs it with nodeModulesDir ${nodeModulesDir}`, async () => {
        using project = new Project();
        project.write("deno.json", JSON.stringify({ nodeModulesDir }));
        await using _registries = serveBoth(project.env, dist);
        await project.pass(deno, ["add", "jsr:@fermata/async"]);
        await project.runsJob(deno, ["run", "--allow-ffi", "--cached-only"]);

        // As in a fresh clone of the project, where `deno run` installs from the lockfile.
        for (const path of [project.env.DENO_DIR, project.path("node_modules")]) {
          rmSync(path, { recursive: true, force: true });
        }
        await project.runsJob(deno, ["run", "--allow-ffi"]);
      });
    }
  }
});
