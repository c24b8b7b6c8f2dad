// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { packageOf } from "../../ffi/packaged.ts";
import { platform } from "../../ffi/runtime.ts";
import { checkSize, SIZE_LIMIT } from "../../scripts/pack/jsr.ts";
import { readProjectFile } from "../../scripts/pack/files.ts";
import { test } from "../support/harness.ts";
import { DENO, ifArchived, onLinux, Project, replaceInBundles } from "./support/project.ts";
import { packed, serveBoth } from "./support/registry.ts";

test("after deno add, all three entries run with no registry and no cargo", async () => {
  using project = await Project.fromJsr();
  await project.runsJob(DENO, ["run", "--allow-all"]);
  assert.equal(await project.pass(DENO, ["run", "-A", "entries.ts"]), "1,2,3\nover TLS\n");
});

test("--allow-ffi is enough, and then nothing is written", async () => {
  using project = await Project.fromJsr();
  await project.runsJob(DENO, ["run", "--allow-ffi"]);
  await project.runsEntries();
  assert.deepEqual(readdirSync(project.home), []);
});

test("the installed package has its types", async () => {
  using project = await Project.fromJsr();
  const source = `import { Job, loadJobs } from "@fermata/async";
    // @ts-expect-error: the result is a number.
    export const wrong: string | undefined = new Job(loadJobs("", ["a"]).a).result;`;
  await project.pass(DENO, ["check", "entries.ts", project.write("typed.ts", source)]);
});

test("importing needs no permission and writes nothing", async () => {
  using project = await Project.fromJsr();
  const imports = ["", "/dlopen", "/tls"].map((entry) => `import "@fermata/async${entry}";`);
  const program = project.write("import.ts", imports.join("\n"));
  await project.pass(DENO, ["run", program]);
  await project.pass(DENO, ["run", "--allow-all", program]);
  assert.deepEqual(readdirSync(project.home), []);
  const { code, message } = await project.refusal(DENO, ["run"]);
  assert.equal(code, "PERMISSION_DENIED");
  assert.match(message, /--allow-ffi/);
});

test("on a terminal, the only prompt is for FFI", onLinux, async () => {
  using project = await Project.fromJsr();
  const prompts = async (flags) => {
    // With no answer to give, a prompt would wait for ever.
    const command = `/usr/bin/timeout --foreground 3 "${DENO}" run ${flags} job.mjs`;
    const { stdout } = await project.run("/usr/bin/script", ["-qec", command, "/dev/null"]);
    return stdout.match(/(?<=Deno requests )\w+/g) ?? stdout.trim();
  };
  assert.deepEqual(await prompts(""), ["ffi"]);
  for (const flags of ["", "--allow-env", "--allow-env --allow-read"]) {
    assert.match(await prompts(`--allow-ffi ${flags}`), /42$/);
  }
});

test("the libraries are those of this platform's npm package", onLinux, async () => {
  using project = await Project.fromJsr();
  const maps = await project.pass(DENO, ["run", "--allow-all", "loaded.mjs"]);
  assert.match(maps, RegExp(`/${packageOf(platform())}/.*/libfermata.so`));
  assert.deepEqual(readdirSync(project.home), []);
});

test("a vendored copy works", async () => {
  using project = await vendored();
  await project.runsJob(DENO, ["run", "--allow-ffi", "--cached-only"]);
});

test("so does one that keeps nothing but vendor/", ifArchived, async () => {
  using project = await vendored();
  for (const path of [project.path("node_modules"), project.env.DENO_DIR]) {
    rmSync(path, { recursive: true });
  }
  await project.runsJob(DENO, ["run", "--allow-ffi", "--cached-only"]);
  await project.runsJob(DENO, ["run", "--allow-ffi"]);
});

async function vendored() {
  const project = new Project();
  project.write("deno.json", '{ "vendor": true }');
  await project.install(DENO, ["add", "jsr:@fermata/async"]);
  return project;
}

test("where Deno cannot use npm, the archives serve", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  await project.runsJob(DENO, ["run", "--allow-ffi", "--no-npm"]);
  await project.runsEntries();

  // Beside a package.json, Deno installs nothing from npm that no manifest names.
  using unlisted = new Project();
  unlisted.write("package.json", "{}");
  unlisted.write(
    "main.ts",
    'import { isCapable } from "jsr:@fermata/async"; console.log(isCapable());',
  );
  assert.equal(
    await unlisted.install(DENO, ["run", "--check", "--allow-ffi", "main.ts"]),
    "true\n",
  );
});

test("with neither npm nor an archive, the error says what to do", async () => {
  using copy = new Project();
  const dist = copy.path("dist");
  cpSync(packed("."), dist, { recursive: true });
  replaceInBundles(join(dist, "jsr/lib"), "archives.set(", "void (");
  using project = await Project.fromJsr(dist);
  const { code, message } = await project.refusal(DENO, ["run", "--allow-ffi", "--no-npm"]);
  assert.equal(code, "LIBRARY_NOT_FOUND");
  assert.match(message, RegExp(`${packageOf(platform())} is not installed; run "deno add`));
});

test("one command prints the header", async () => {
  using project = await Project.fromJsr();
  const header = await project.pass(DENO, ["run", "jsr:@fermata/async/header"]);
  assert.equal(header, readProjectFile("ffi/fermata.h"));
});

test("a platform that has no build is named, with those that have", async () => {
  using copy = new Project();
  const dist = copy.path("dist");
  cpSync(packed("."), dist, { recursive: true });
  replaceInBundles(join(dist, "jsr/lib"), `"${platform()}"`, '"plan9-mips"');
  using project = await Project.fromJsr(dist);
  const { code, message } = await project.refusal(DENO, ["run", "--allow-all"]);
  assert.equal(code, "UNSUPPORTED_PLATFORM");
  assert.match(message, RegExp(`on ${platform()}: .*plan9-mips.*FERMATA_LIBRARY_PATH`));
});

test("the staged package passes JSR's checks", async () => {
  using project = new Project();
  await using _registries = serveBoth(project.env);
  const cwd = packed("jsr");
  const { code, stderr } = await project.run(DENO, ["publish", "--dry-run", "--allow-dirty"], {
    cwd,
  });
  assert.equal(code, 0, stderr);
  // This import is of a `node:` module, so it needs none of the rewriting that JSR warns about.
  const harmless = /^warning\[unanalyzable-dynamic-import].*\n.*\n.*\n.*String\(MODULE\)/gm;
  assert.doesNotMatch(stderr.replace(harmless, ""), /warning/i);
  assert.match(stderr, /lib\/tls\.js/);
  const { exports } = JSON.parse(readFileSync(join(cwd, "deno.json"), "utf8"));
  await project.pass(DENO, ["doc", "--lint", ...Object.values(exports)], { cwd });
});

test("the package has no import that only the real JSR would refuse", () => {
  for (const path of readdirSync(packed("jsr"), { recursive: true })) {
    if (!/\.[jt]s$/.test(path)) continue;
    assert.doesNotMatch(
      readFileSync(packed(`jsr/${path}`), "utf8"),
      /with:? \{\s*type: "(bytes|text)"/,
      path,
    );
  }
});

test("the package is within JSR's size limit, and a larger one is refused", () => {
  assert(checkSize(packed("jsr")) <= SIZE_LIMIT);
  using project = new Project();
  truncateSync(project.path("job.so"), SIZE_LIMIT);
  assert.throws(() => checkSize(project.folder), /JSR takes 20971520/);
});
