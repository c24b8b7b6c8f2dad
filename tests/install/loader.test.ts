// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { libraryFile } from "../../ffi/runtime.ts";
import { VERSION } from "../../ffi/version.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { readProjectFile } from "../../scripts/pack/files.ts";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";
import { DENO, Project } from "./support/project.ts";

const BUILT = join(ROOT, "rust/target/release");
const given = (FERMATA_LIBRARY_PATH) => ({ env: { FERMATA_LIBRARY_PATH } });

test("a folder or a file that the user gives comes before the package's own", async () => {
  using project = await Project.fromJsr();
  cpSync(join(BUILT, libraryFile("fermata")), project.path("renamed.so"));
  for (const path of [BUILT, "renamed.so"]) {
    await project.runsJob(DENO, ["run", "--allow-all"], given(path));
  }
  const flags = [`--allow-ffi=${BUILT},job.so`, "--allow-env=FERMATA_LIBRARY_PATH"];
  await project.runsJob(DENO, ["run", ...flags], given(BUILT));
  await project.runsJob(DENO, ["run", "--allow-ffi", flags[1]], given("../café über/renamed.so"));
  assert.deepEqual(readdirSync(project.home), []);
});

test("a path with nothing there is an error that names the setting", async () => {
  using project = await Project.fromJsr();
  const { code, message } = await project.refusal(DENO, ["run", "-A"], given("/nowhere"));
  assert.equal(code, "LIBRARY_NOT_FOUND");
  assert.match(message, /\/nowhere\/libfermata\..*FERMATA_LIBRARY_PATH/);
});

test("each library is refused if it is of another version, naming both", async () => {
  using project = await Project.fromJsr();
  const other = compileLibrary("tests/install/fixtures/other_version.c");
  for (const name of ["fermata", "fermata_dlopen", "fermata_tls"].map((it) => libraryFile(it))) {
    cpSync(other, project.path("libraries", name));
    for (const rest of ["fermata", "fermata_dlopen", "fermata_tls"].map((it) => libraryFile(it))) {
      if (rest !== name) cpSync(join(BUILT, rest), project.path("libraries", rest));
    }
    const { stderr } = await project.run(DENO, ["run", "-A", "entries.ts"], given("libraries"));
    assert.match(stderr, RegExp(`${name}: it is version 9.8.7, .* needs version ${VERSION}`));
  }
  const { code, message } = await project.refusal(DENO, ["run", "-A"], given("job.so"));
  assert.equal(code, "VERSION_MISMATCH");
  assert.match(message, /not one of Fermata's libraries/);
});

test("the package and two checkouts all work in one process", async () => {
  using project = await Project.fromJsr();
  // Each has a library of its own, and all load the same job library.
  for (const path of ["mod.ts", "src", "ffi", `rust/target/release/${libraryFile("fermata")}`]) {
    cpSync(join(ROOT, path), project.path("copy", path), { recursive: true });
  }
  const copies = ["@fermata/async", new URL("../../mod.ts", import.meta.url), "./copy/mod.ts"];
  assert.equal(
    await project.pass(DENO, ["run", "-A", "copies.mjs", ...copies.map(String)]),
    "2,4,6\n",
  );
});

test("if Deno's private op_napi_open changes, process.dlopen loads the library", async () => {
  using project = await Project.fromJsr();
  for (const change of ["hidden", "removed", "throws", "returns"]) {
    const printed = await project.pass(DENO, ["run", "-A", "changed_internals.mjs", change]);
    assert.equal(printed, "42\nprocess.dlopen: 1\n", change);
  }
});

test("a linked clone works once it is built", async () => {
  using project = new Project();
  const imports = { "@fermata/async": `jsr:@fermata/async@^${VERSION}` };
  project.write("deno.json", JSON.stringify({ links: [ROOT], imports }));
  await project.runsJob(DENO, ["run", "--allow-ffi"]);
  await project.runsEntries();
});

test("a linked clone that is not built says how to build it", async () => {
  using project = new Project();
  for (const path of ["deno.json", "mod.ts", "src", "ffi"]) {
    cpSync(join(ROOT, path), join(project.root, "clone", path), { recursive: true });
  }
  project.write("deno.json", JSON.stringify({ links: ["../clone"] }));
  const { code, message } = await project.refusal(DENO, ["run", "--allow-ffi"]);
  assert.equal(code, "LIBRARY_NOT_FOUND");
  assert.match(message, /deno task build/);
});

test("every manifest has the loader's version", () => {
  const versions = ["deno.json", "package.json", "rust/Cargo.toml"]
    .map((file) => readProjectFile(file).match(/^\s*"?version"?(?::| =) "(.+)"/m)[1]);
  assert.deepEqual(versions, [VERSION, VERSION, VERSION]);
});
