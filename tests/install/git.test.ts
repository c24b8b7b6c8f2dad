// @ts-nocheck: tests are untyped
import { pathToFileURL } from "node:url";
import { ROOT } from "../../scripts/shell.ts";
import { bunPath } from "../../scripts/tools/mod.ts";
import { test } from "../support/harness.ts";
import { DENO, Project } from "./support/project.ts";

/** Every other test has the optimised build, and a second would take minutes. */
const QUICK_BUILD = {
  CARGO_PROFILE_RELEASE_OPT_LEVEL: "0",
  CARGO_PROFILE_RELEASE_LTO: "off",
  CARGO_PROFILE_RELEASE_CODEGEN_UNITS: "16",
};

const SLOW = { timeout: 1_900_000 };

// It installs the last commit, not the working tree.
test("from a git URL, npm builds all three entries for every runtime", SLOW, async () => {
  using project = new Project("node");
  project.write("package.json", "{}");
  // The build needs this user's cargo and npm settings, but must not find Deno.
  const env = { ...Deno.env.toObject(), ...QUICK_BUILD };
  Deno.symlinkSync("/bin/false", `${project.env.PATH}/deno`);
  env.PATH = `${project.env.PATH}:${env.PATH}`;
  const url = `git+${pathToFileURL(ROOT)}`;
  await project.pass("npm", ["install", "--no-audit", "--no-fund", "--allow-git=root", url], {
    env,
    signal: AbortSignal.timeout(1_800_000),
  });
  await project.runsEverything("node");
  await project.runsEverything(bunPath());
  await project.runsEverything(DENO, ["run", "--allow-all"]);
});
