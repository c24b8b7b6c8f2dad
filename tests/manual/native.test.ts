// @ts-nocheck: tests are untyped
// tests/install/crate.test.ts builds and runs the page's Rust job.

import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/shell.ts";
import { blockOf, testPrograms } from "./support.ts";

const PAGE = "docs/native.md";

testPrograms(PAGE, {}, {
  async slow_twice(source, project) {
    symlinkSync(join(ROOT, "ffi"), join(project.folder, "ffi"));
    project.write("slow.c", blockOf(PAGE, "c", "slow_twice"));
    const { stderr } = await project.shell(blockOf(PAGE, "sh", "slow.c"));
    assert.equal(stderr, "");
    assert.equal((await project.run(source)).stdout, "42\n");
  },
});
