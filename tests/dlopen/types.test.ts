// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/shell.ts";
import { toolPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { execute, RUNTIME } from "../support/scenario.ts";
import { temporaryFolder } from "./commands.ts";
import { newerDeno } from "./support.ts";

const ONCE = { skip: RUNTIME !== "deno" && "it is the same on every runtime" };

test(
  "types are inferred as Deno infers them",
  { skip: ONCE.skip || newerDeno("lacks the types of Node's globals, which the source uses").skip },
  async () => {
    const fixtures = ["inference", "descriptors"]
      .map((name) => `${import.meta.dirname}/fixtures/${name}.ts`);
    const { code, stderr } = await execute(Deno.execPath(), ["check", ...fixtures]);
    assert.equal(code, 0, stderr);
  },
);

test("the examples check under tsc, with no Deno namespace", ONCE, async () => {
  using folder = temporaryFolder();
  const tsc = async (...args) => {
    const { code, stdout } = await execute(toolPath("tsc"), args, { cwd: ROOT });
    assert.equal(code, 0, stdout);
  };
  const language = { target: "esnext", module: "preserve", allowImportingTsExtensions: true };
  const project = (name, compilerOptions, include) => {
    const config = { compilerOptions: { ...language, ...compilerOptions }, include };
    writeFileSync(join(folder.path, name), JSON.stringify(config));
    return join(folder.path, name);
  };
  const emit = { noCheck: true, declaration: true, emitDeclarationOnly: true };
  const places = { rootDir: ROOT, outDir: "types" };
  await tsc("-p", project("emit.json", { ...emit, ...places }, [join(ROOT, "src/dlopen/mod.ts")]));
  const asAUser = {
    strict: true,
    noEmit: true,
    lib: ["esnext"],
    types: ["node"],
    typeRoots: [join(ROOT, "scripts/tools/node_modules/@types")],
    paths: { "@fermata/async/dlopen": ["./types/src/dlopen/mod.d.ts"] },
  };
  const examples = ["hiredis", "libarchive", "libcurl", "libpq", "lua", "png", "sqlite"];
  const sources = examples.map((name) => join(ROOT, "examples", name));
  const fixtures = ["without_deno.ts", "descriptors.ts"];
  sources.push(...fixtures.map((name) => join(ROOT, "tests/dlopen/fixtures", name)));
  await tsc("-p", project("check.json", asAUser, sources));
});
