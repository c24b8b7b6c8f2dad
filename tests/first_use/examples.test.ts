// @ts-nocheck: tests are untyped
// `deno test --doc` would run these in one process, where each warms it up for the next.

import assert from "node:assert/strict";
import { Server } from "node:https";
import { devNull } from "node:os";
import process from "node:process";
import { libraryFile } from "../../ffi/runtime.ts";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { execute } from "../support/scenario.ts";
import { EXAMPLES } from "./documented.ts";
import { ENTRIES } from "./entries.ts";

/** Not on the oldest Deno, whose HTTP server cannot be handed a stream. */
const HAS_CREATE_SERVER = new Server({}).listenerCount("secureConnection") > 0;

/** What Windows' C library lacks. */
const POSIX_SYMBOL =
  /\b(clock_gettime|close|dlopen|environ|ftw|opendir|pthread_self|rmdir|sleep|strdup|strsep): \{/;

/** The examples name Linux's files. */
function localised(source) {
  return source.replaceAll("libc.so.6", LIBC).replaceAll("libdigest.so", libraryFile("digest"))
    .replaceAll('"/dev/null"', JSON.stringify(devNull));
}

for (const { file, line, source } of EXAMPLES) {
  const skip = source.includes("@fermata/async/dlopen") && !ENTRIES.has("./dlopen") ||
    /\bcreateServer\b.*"@fermata/.test(source) && !HAS_CREATE_SERVER ||
    process.platform === "win32" && POSIX_SYMBOL.test(source);
  test(`the example at ${file}:${line} runs alone`, { skip }, async () => {
    const args = ["run", "--allow-all", "--ext=ts", "-"];
    const ending = await execute(process.execPath, args, { cwd: ROOT, input: localised(source) });
    assert.deepEqual([ending.code, ending.signal], [0, null], ending.stdout + ending.stderr);
  });
}

test("each function and class of each entry has an example", async () => {
  const unused = [];
  for (const url of ENTRIES.values()) {
    for (const [name, value] of Object.entries(await import(url))) {
      const hasExample = EXAMPLES.some(({ source, exported }) =>
        exported === name || RegExp(`\\b${name}\\b`).test(source)
      );
      if (typeof value === "function" && !hasExample) unused.push(name);
    }
  }
  assert.deepEqual(unused, []);
});
