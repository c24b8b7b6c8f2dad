// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packageOf } from "../../ffi/packaged.ts";
import { libraryFile, platform } from "../../ffi/runtime.ts";
import { VERSION } from "../../ffi/version.ts";
import { packAll } from "../../scripts/pack/all.ts";
import { readProjectFile } from "../../scripts/pack/files.ts";
import { LIBRARIES, pathIn, PLATFORMS } from "../../scripts/pack/libraries.ts";
import { ROOT } from "../../scripts/shell.ts";
import { bunPath, toolPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { DENO, onLinux, Project, replaceInBundles } from "./support/project.ts";
import { tarball } from "./support/registry.ts";

const BUN = bunPath();
const PACKAGE = "node_modules/@fermata/async";
const ADDON = `lib/native/${platform()}/${libraryFile("fermata")}`;
const QUIET = ["--no-audit", "--no-fund", "--no-update-notifier"];

function emptyProject() {
  const project = new Project("node", "npm", "npx", "sh");
  project.write("package.json", '{ "type": "module" }');
  return project;
}

async function fromTarball() {
  const project = emptyProject();
  await project.pass("npm", ["install", "--offline", ...QUIET, tarball()]);
  return project;
}

test("the tarball gives all three entries to Node, Bun and Deno", async () => {
  using project = await fromTarball();
  await project.runsEverything("node");
  await project.runsEverything(BUN);
  await project.runsEverything(DENO, ["run", "--allow-all"]);
  await project.runsJob(DENO, ["run", "--allow-ffi"]);
  await project.runsEntries();
});

test("an entry loads no library but its own and the main one", onLinux, async () => {
  using project = await fromTarball();
  for (const [command, ...flags] of [["node"], [BUN], [DENO, "run", "--allow-all"]]) {
    const loadedBy = (entry) => project.pass(command, [...flags, "libraries.mjs", entry]);
    assert.equal(await loadedBy("none"), "\n");
    assert.equal(await loadedBy("main"), "fermata\n");
    assert.equal(await loadedBy("dlopen"), "fermata,fermata_dlopen\n");
    assert.match(await loadedBy("tls"), /^(fermata,)?fermata_tls\n$/);
  }
});

for (
  const [name, install, command, ...flags] of [
    ["npm", ["npm", "install", ...QUIET, "@fermata/async"], "node"],
    ["Bun", [BUN, "add", "@fermata/async"], BUN],
    ["Deno", [DENO, "add", "npm:@fermata/async"], DENO, "run", "--allow-ffi"],
  ]
) {
  test(`${name} installs the package from a registry`, async () => {
    using project = emptyProject();
    await project.install(install[0], install.slice(1));
    await project.runsJob(command, flags);
  });
}

test("Deno finds the platform's package with no node_modules", async () => {
  using project = new Project();
  await project.install(DENO, ["add", "npm:@fermata/async"]);
  await project.runsJob(DENO, ["run", "--allow-ffi"]);
});

test("npm installs this platform's libraries and no other's", async () => {
  using project = emptyProject();
  const native = project.path("native");
  for (const name of PLATFORMS.filter((name) => name !== platform())) {
    mkdirSync(join(native, name), { recursive: true });
    for (const library of LIBRARIES) writeFileSync(pathIn(native, name, library), "");
  }
  using standalone = await fromTarball();
  cpSync(standalone.path(PACKAGE, "lib/native", platform()), join(native, platform()), {
    recursive: true,
  });
  packAll(project.path("dist"), native);

  await project.install("npm", ["install", ...QUIET, "@fermata/async"], project.path("dist"));
  const installed = readdirSync(project.path("node_modules/@fermata")).sort();
  assert.deepEqual(installed, ["async", `async-${platform()}`]);
  await project.runsEverything("node");
});

test("without its optional dependencies, the error names the missing one", async () => {
  using project = emptyProject();
  await project.install("npm", ["install", ...QUIET, "--omit=optional", "@fermata/async"]);
  const { code, message } = await project.refusal("node", []);
  assert.equal(code, "LIBRARY_NOT_FOUND");
  assert.match(message, RegExp(`${packageOf(platform())} is not installed; .* optional`));
});

test("a platform that has no build is named, with those that have", async () => {
  using project = await fromTarball();
  project.write("other.cjs", 'Object.defineProperty(process, "platform", { value: "aix" });');
  const { code, message } = await project.refusal("node", ["--require=./other.cjs"]);
  assert.equal(code, "UNSUPPORTED_PLATFORM");
  assert.match(message, RegExp(`on aix-\\w+: the package has libraries for .*${platform()}`));
});

test("the declarations of every entry check a user's TypeScript", async () => {
  using project = await fromTarball();
  const flags = ["--noEmit", "--strict", "--target", "es2022", "--module", "nodenext"];
  // The main entry needs no types but the language's.
  const main = project.write("main.ts", 'export * from "@fermata/async";');
  await project.pass(toolPath("tsc"), [...flags, main]);
  await project.pass(DENO, ["check", "typed.ts", "entries.ts"]);
  symlinkSync(join(ROOT, "scripts/tools/node_modules/@types"), project.path("node_modules/@types"));
  await project.pass(toolPath("tsc"), [...flags, "--lib", "es2022", "--types", "node", "typed.ts"]);
});

test("the README's qsort runs under Node, Bun and Deno, and needs no Deno types", async () => {
  using project = await fromTarball();
  const blocks = readProjectFile("README.md").split(/^```(?:ts)?$/m);
  const source = blocks.find((block) => block.includes("qsort: {"));
  project.write("mod.ts", "");
  project.write("deno.json", "{}");
  project.write("LICENSE", "the largest");
  project.write("node.d.ts", 'declare module "node:fs/promises";');
  const flags = ["--strict", "--target", "es2022", "--module", "nodenext"];
  await project.pass(toolPath("tsc"), [...flags, project.write("sort.ts", source), "node.d.ts"]);
  for (
    const [runtime, ...args] of [["node"], [BUN], [DENO, "run", "--allow-ffi", "--allow-read"]]
  ) {
    const printed = await project.pass(runtime, [...args, "sort.js"]);
    assert.match(printed, /mod\.ts.*deno\.json.*LICENSE/);
  }
});

test("npx prints the header", async () => {
  using project = await fromTarball();
  const header = await project.pass("npx", ["--offline", "@fermata/async"]);
  assert.equal(header, readProjectFile("ffi/fermata.h"));
});

test("copies work side by side, with one addon or with one each", async () => {
  using project = await fromTarball();
  for (const name of ["second", "third"]) {
    cpSync(project.path(PACKAGE), project.path(name), { recursive: true });
  }
  const args = ["copies.mjs", "@fermata/async", "./second/lib/mod.js", "./third/lib/mod.js"];
  for (const runtime of ["node", BUN]) {
    for (const FERMATA_LIBRARY_PATH of [undefined, project.path(PACKAGE, ADDON)]) {
      assert.equal(await project.pass(runtime, args, { env: { FERMATA_LIBRARY_PATH } }), "2,4,6\n");
    }
  }
});

test("an addon of another version is refused, naming both", async () => {
  using project = await fromTarball();
  // The compiler may have split the addon's own version into instructions, so the package's changes.
  replaceInBundles(project.path(PACKAGE, "lib"), `"${VERSION}"`, '"9.8.7"');
  const env = { FERMATA_LIBRARY_PATH: join(PACKAGE, ADDON) };
  for (const runtime of ["node", BUN]) {
    const { code, message } = await project.refusal(runtime, [], { env });
    assert.equal(code, "VERSION_MISMATCH");
    assert.match(message, RegExp(`it is version ${VERSION}, .* needs version 9.8.7`));
  }
});

test("Node says which flag lets it load the addon", async () => {
  using project = await fromTarball();
  const { code, message } = await project.refusal("node", ["--no-addons"]);
  assert.equal(code, "PERMISSION_DENIED");
  assert.match(message, /--allow-addons/);
});
