// Preloaded into a test file's process, to skip tests by name. Deno has no flag for that, and
// Node's would not count them.

import { createRequire, syncBuiltinESMExports } from "node:module";
import process from "node:process";

const pattern = RegExp(process.env.FERMATA_CROSS_SKIP);
const owner = globalThis.Deno ?? createRequire(import.meta.url)("node:test");
const register = owner.test;

owner.test = Object.assign((first, ...rest) => {
  const name = first.name ?? first;
  if (!pattern.test(name)) return register(first, ...rest);
  return (register.ignore ?? register.skip)(name, () => {});
}, register);
if (!globalThis.Deno) syncBuiltinESMExports();
