import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { libraryFile, platform } from "../../ffi/runtime.ts";
import { VERSION } from "../../ffi/version.ts";
import { readProjectFile } from "../../scripts/pack/files.ts";
import { bunPath, toolPath } from "../../scripts/tools/mod.ts";
import { DENO, Project, replaceInBundles } from "./support/project.ts";
import { serveNpm, tarball } from "./support/registry.ts";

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

Deno.test("the tarball runs a native job under Node, Bun and Deno", async () => {
  using project = await fromTarball();
  await project.runsJob("node");
  await project.runsJob(BUN);
  await project.runsJob(DENO, ["run", "--allow-ffi"]);
  await project.runsEntries();
});

for (
  const [name, install, command, ...flags] of [
    ["npm", ["npm", "install", ...QUIET, "@fermata/async"], "node"],
    ["Bun", [BUN, "add", "@fermata/async"], BUN],
    ["Deno", [DENO, "add", "npm:@fermata/async"], DENO, "run", "--allow-ffi"],
  ]
) {
  Deno.test(`${name} installs the package from a registry`, async () => {
    using project = emptyProject();
    {
      await using registry = serveNpm();
      project.env.NPM_CONFIG_REGISTRY = registry.url;
      await project.pass(install[0], install.slice(1));
    }
    await project.runsJob(command, flags);
  });
}

Deno.test("the entries that need Deno say so under Node and Bun", async () => {
  using project = await fromTarball();
  for (const [entry, name] of [["tls", "serve"]]) {
    const source = `import { ${name} } from "@fermata/async/${entry}"; console.log(${name});`;
    for (const runtime of ["node", BUN]) {
      const { stderr } = await project.run(runtime, [project.write("entry.mjs", source)]);
      assert.match(stderr, RegExp(`Cannot import @fermata/async/${entry}: it needs Deno`));
    }
  }
});

Deno.test("the declarations check a user's TypeScript", async () => {
  using project = await fromTarball();
  const source =
    `import { FermataError, Job, JobStatus, loadJobs, run, until } from "@fermata/async";
    using job = new Job(loadJobs("./job.so", ["double_it"]).double_it);
    const status: JobStatus = job.resume();
    const text: string = await run(function* () { return yield* until(Promise.resolve("")); });
    // @ts-expect-error: the result is a number.
    const wrong: string | undefined = job.result;
    // @ts-expect-error: there is no such code.
    new FermataError("NO_SUCH_CODE", "");`;
  const flags = ["--noEmit", "--strict", "--target", "es2022", "--module", "nodenext"];
  await project.pass(toolPath("tsc"), [...flags, project.write("typed.ts", source)]);
  await project.pass(DENO, ["check", "typed.ts", "entries.ts"]);
});

Deno.test("the README's qsort runs under Node, Bun and Deno, and needs no Deno types", async () => {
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

Deno.test("npx prints the header", async () => {
  using project = await fromTarball();
  const header = await project.pass("npx", ["--offline", "@fermata/async"]);
  assert.equal(header, readProjectFile("ffi/fermata.h"));
});

Deno.test("copies work side by side, with one addon or with one each", async () => {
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

Deno.test("an addon of another version is refused, naming both", async () => {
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

Deno.test("Node says which flag lets it load the addon", async () => {
  using project = await fromTarball();
  const { code, message } = await project.refusal("node", ["--no-addons"]);
  assert.equal(code, "PERMISSION_DENIED");
  assert.match(message, /--allow-addons/);
});
