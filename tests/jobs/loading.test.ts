// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { loadJobs, run } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";

const bodies = compileLibrary("tests/fixtures/bodies.c");

test("a library is found by path or by file URL", async () => {
  for (const path of [bodies, pathToFileURL(bodies), pathToFileURL(bodies).href]) {
    assert.equal(await run(loadJobs(path, ["args_are_null"]).args_are_null), 1);
  }
});

test("each failure to load says what to do", () => {
  const source = "tests/fixtures/not_an_extension.c";
  for (
    const [path, name, code, message] of [
      ["./nowhere.so", "body", "LIBRARY_NOT_FOUND", /nowhere\.so.*check the path/],
      [join(ROOT, source), "body", "LIBRARY_NOT_FOUND", /cc -shared/],
      [bodies, "missing", "SYMBOL_NOT_FOUND", /missing from .*bodies.*FERMATA_EXPORT/],
      [bodies, "abort", "SYMBOL_NOT_FOUND", /abort/],
      [compileLibrary(source), "body", "NOT_AN_EXTENSION", /write FERMATA_EXTENSION/],
      [compileLibrary(source, "-DFUTURE"), "body", "VERSION_MISMATCH", /999.*table 2; upgrade/],
    ]
  ) assert.throws(() => loadJobs(path, [name]), { name: "FermataError", code, message });
  assert.throws(() => loadJobs("", []), TypeError);
  assert.throws(() => loadJobs(new URL("data:,"), []), /file URL/);
  assert.throws(() => loadJobs(bodies, "echo"), /array of strings/);
});
