// Tests the libraries in rust/target/release and the packages in dist/. The workflows run this with
// Node on each platform. The arguments are the runtimes to test. With `--quick` before them, as in
// CI, it runs only the quick tests, and needs no packages.

import { join } from "node:path";
import process from "node:process";
import { platform } from "../ffi/runtime.ts";
import { VERSION } from "../ffi/version.ts";
import { runSuite } from "./cross/suite.ts";
import { tryTarball } from "./cross/tarball.ts";
import { ROOT } from "./shell.ts";
import { QUICK } from "./suites.ts";

const isQuick = process.argv[2] === "--quick";
const site = {
  platform: platform(),
  tree: ROOT,
  description: "natively",
  runner: [],
  runtimes: Object.fromEntries(process.argv.slice(isQuick ? 3 : 2).map((name) => [name, name])),
};
const installs = isQuick || await tryTarball(site, join(ROOT, `dist/fermata-async-${VERSION}.tgz`));
const passes = await runSuite(site, isQuick ? QUICK : ["tests/"]);
process.exit(installs && passes ? 0 : 1);
