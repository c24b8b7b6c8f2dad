// @ts-nocheck: tests are untyped
// The npm package in a bundle, in a single executable, and under `require`.

import assert from "node:assert/strict";
import { chmodSync, cpSync, readdirSync, renameSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { platform } from "../../ffi/runtime.ts";
import { bunPath, newestNodePath, toolPath, toolsFolder } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { Project } from "./support/project.ts";
import { tarball } from "./support/registry.ts";

const [BUN, NEWEST_NODE] = [bunPath(), newestNodePath()];
const INSTALL = ["install", "--no-audit", "--no-fund", "--no-update-notifier"];
const ESBUILD = ["bundled.mjs", "--bundle", "--platform=node", "--log-level=warning"];
const PRINTED = "7 true\n";

async function installed(source = "tarball") {
  const project = new Project("node", "npm", "sh");
  project.write("package.json", "{}");
  if (source === "registry") await project.install("npm", [...INSTALL, "@fermata/async"]);
  else await project.pass("npm", [...INSTALL, "--offline", tarball()]);
  return project;
}

/** Moves the project, as a deployment does, so that no path from build time is valid. */
function move(project) {
  renameSync(project.folder, project.folder += " moved");
}

for (const source of ["tarball", "registry"]) {
  test(`bundles of the package from the ${source} run beside node_modules`, async (t) => {
    using project = await installed(source);
    for (const [format, suffix] of [["esm", "mjs"], ["cjs", "cjs"]]) {
      const output = [`--format=${format}`, `--outfile=out/esbuild.${suffix}`];
      await project.pass(toolPath("esbuild"), [...ESBUILD, ...output]);
    }
    await project.pass("node", ["bundle.cjs", toolsFolder()]);
    move(project);
    for (const bundler of ["esbuild", "rollup", "webpack"]) {
      for (const file of [`out/${bundler}.mjs`, `out/${bundler}.cjs`]) {
        await t.test(file, async () => assert.equal(await project.pass("node", [file]), PRINTED));
      }
    }
  });

  test(`bun build --compile embeds the libraries from the ${source}`, async () => {
    using project = await installed(source);
    await project.pass(BUN, ["build", "--compile", "bundled.mjs", "--outfile=program"]);
    rmSync(project.path("node_modules"), { recursive: true });
    const args = [project.path("program"), [], { env: { TMPDIR: project.home } }];
    assert.equal(await project.pass(...args), PRINTED);

    const folder = join(project.home, `fermata-${Deno.uid()}`);
    const copies = readdirSync(folder);
    assert.equal(copies.length, 3);
    truncateSync(join(folder, copies[0]), 5000);
    assert.equal(await project.pass(...args), PRINTED);
    assert.deepEqual(readdirSync(folder).sort(), copies.sort());
    chmodSync(folder, 0o777);
    assert.match((await project.run(...args)).stderr, /FermataError: .*TMPDIR.*other users/);
  });
}

test("a Node single executable runs with the libraries beside it, and asks for them", async () => {
  using project = await installed();
  await project.pass(toolPath("esbuild"), [...ESBUILD, "--outfile=out/main.cjs"]);
  project.write("sea.json", '{ "main": "out/main.cjs", "output": "out/program" }');
  await project.pass(NEWEST_NODE, ["--build-sea", "sea.json"]);
  renameSync(project.path("node_modules"), project.path("removed"));
  const { stderr } = await project.run(project.path("out/program"), []);
  assert.match(stderr, /FermataError: .*copy its libraries into the folder of your bundle/);

  const libraries = project.path("removed/@fermata/async/lib/native", platform());
  cpSync(libraries, project.path("out"), { recursive: true });
  assert.equal(await project.pass(project.path("out/program"), []), PRINTED);
});

test("import and require give the same objects", async () => {
  using project = await installed("registry");
  const withoutRequireOfEsm = ["node", "--no-experimental-require-module"];
  for (const [command, ...flags] of [["node"], withoutRequireOfEsm, [NEWEST_NODE], [BUN]]) {
    assert.equal(await project.pass(command, [...flags, "both_ways.cjs"]), "42\n");
  }
  await project.runsEverything(withoutRequireOfEsm[0], withoutRequireOfEsm.slice(1));
});

test("Jest requires the package with its default settings, in each of two files", async () => {
  using project = await installed();
  for (const name of ["first", "second"]) {
    cpSync(project.path("jest_case.cjs"), project.path(`${name}.test.js`));
  }
  const env = { TMPDIR: project.root };
  const { code, stderr } = await project.run(toolPath("jest"), ["--runInBand"], { env });
  assert.equal(code, 0, stderr);
  assert.match(stderr, /Tests: +4 passed, 4 total/);
});

test("where external buffers are refused, as in Electron, the error gives a way that works", async () => {
  using project = await installed();
  const printed = await project.pass("node", ["no_external_buffers.cjs"]);
  assert.match(printed, /Electron.* copyInto\(\).* memcpy.*\n1,2,3\n$/);
});
