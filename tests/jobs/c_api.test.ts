// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { run } from "../../mod.ts";
import { fixture } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";

const checks = fixture("manual");

for (
  const name of [
    "start_pause_and_finish",
    "outside_a_job",
    "a_block_ends_with_its_job",
    "pool_limits",
    "another_thread_cannot_resume",
    "memory_functions",
    "wait_fds",
    "changed_fds",
    "callback_and_status",
    "engine_by_fd",
  ]
) {
  test(`from C: ${name.replaceAll("_", " ")}`, async () =>
    assert.equal(await run(checks[name]), 0));
}
