// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import process from "node:process";
import { execute } from "../support/scenario.ts";
import { blockOf, testPrograms } from "./support.ts";

const PAGE = "docs/debugging.md";

/** Removes what differs between runs and runtimes: times, fd numbers, folders and spacing. */
function normalised(output) {
  return output.replace(/(fd|waitedMs:|for) [\d.]+/g, "$1 N").replace(/\/\S*\/reply\.c/g, "reply.c")
    .replace(/\s+/g, " ").trim();
}

testPrograms(PAGE, {}, {
  async dumpJobs(source, project) {
    project.write("reply.c", blockOf(PAGE, "c"));
    await project.shell(blockOf(PAGE, "sh", "reply.c"));
    const { stdout } = await project.run(source);
    assert.equal(normalised(stdout), normalised(blockOf(PAGE, "text", "waitingFor")));

    const frozen = project.write("frozen.mjs", source.replace("cooperative: true", ""));
    const options = { cwd: project.folder, until: /To cure it, .*\n/ };
    const { stderr } = await execute(process.execPath, ["run", "--allow-all", frozen], options);
    // libc's frames depend on whether its debug information is installed.
    const [report, shown] = [stderr, blockOf(PAGE, "text", "has held")]
      .map((text) => normalised(text.replace(/^.*\(libc\.so\.6\)$/gm, "")));
    assert.equal(report, shown);
  },
});
