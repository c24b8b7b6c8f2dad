import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { libraryFile, platform } from "../../ffi/runtime.ts";
import { ROOT } from "../../scripts/shell.ts";
import { Project } from "./support/project.ts";

// It installs the last commit, not the working tree.
Deno.test("npm builds the addon alone from a git URL, and it runs a native job", async () => {
  using project = new Project("node");
  project.write("package.json", "{}");
  // The build needs this user's cargo and npm settings, but must not find Deno.
  const env = { ...Deno.env.toObject() };
  Deno.symlinkSync("/bin/false", `${project.env.PATH}/deno`);
  env.PATH = `${project.env.PATH}:${env.PATH}`;
  const url = `git+${pathToFileURL(ROOT)}`;
  await project.pass("npm", ["install", "--no-audit", "--no-fund", url], { env });
  await project.runsJob("node");
  const native = project.path("node_modules/@fermata/async/lib/native", platform());
  assert.deepEqual(readdirSync(native), [libraryFile("fermata")]);
});
