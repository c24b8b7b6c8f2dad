// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { EXAMPLES, PROGRAMS_WITH_SET_UP } from "../first_use/documented.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { Project, testPrograms } from "./support.ts";

testPrograms("docs/dlopen.md", needs("liblua5.4-0"), {
  async luaL_error(source, project) {
    const { stdout } = await project.run(source);
    assert.equal(stdout, "2\n");
  },
});

test("the programs of the pages on binding are plain JavaScript, for Node 20", async () => {
  using project = new Project();
  for (const { file, source } of [...EXAMPLES, ...PROGRAMS_WITH_SET_UP]) {
    if (!/^docs\/(dlopen|types|bind)\.md$/.test(file)) continue;
    assert.doesNotMatch(source, /\busing \w+ =/);
    project.write("main.mjs", source);
    await project.shell("node --check main.mjs");
  }
});
