// What tests need to know of Windows.

import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { fixture } from "./fixtures.ts";

export const IS_WINDOWS = process.platform === "win32";

let addon;

/** Functions that tell what /proc does on Linux. */
export function windowsProcess() {
  if (!addon) {
    process.dlopen(addon = { exports: {} }, compileLibrary("tests/fixtures/windows/process.c"));
  }
  return addon.exports;
}

/** Bodies for what only Windows has. */
export const windowsJobs = fixture("windows/jobs", "-D_WIN32_WINNT=0x0a00");
