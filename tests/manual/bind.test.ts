// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { gunzipSync } from "node:zlib";
import { ROOT } from "../../scripts/shell.ts";
import { needs } from "../support/packages.ts";
import { blockOf, testPrograms } from "./support.ts";

const PAGE = "docs/bind.md";

/** Runs the page's command for a header, with the source in place of the installed program. */
function generate(project, header) {
  const bind = `"${process.execPath}" run --allow-all "${join(ROOT, "src/bind/mod.ts")}"`;
  return project.shell(blockOf(PAGE, "sh", header).replace("npx fermata-bind", bind));
}

testPrograms(PAGE, needs("libclang-dev", "zlib1g-dev", "libsqlite3-dev"), {
  async gzopen(source, project) {
    await generate(project, "zlib.h");
    await project.run(source);
    assert.equal(gunzipSync(readFileSync(join(project.folder, "hello.gz"))).toString(), "Hello\n");
  },

  async sqlite3_mprintf(source, project) {
    await generate(project, "sqlite3.h");
    const { stdout } = await project.run(source);
    assert.equal(stdout, "SELECT 'it''s' 0\n");
  },
});
