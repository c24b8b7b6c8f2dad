// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { join } from "node:path";
import { libraryFile } from "../../ffi/runtime.ts";
import { Job, loadJobs, run } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { invoke, paused } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually, holdings } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";

const text = (string) => new TextEncoder().encode(string);
const RUST_JOBS = join(ROOT, "rust/target/release", libraryFile("rust_jobs"));
const inRust = (name) => loadJobs(RUST_JOBS, [name])[name];

async function outputOf(body, input) {
  const job = new Job(body, { args: text(input) });
  await job.run();
  return new TextDecoder().decode(job.output);
}

test("the header is strict C99, and the C example works", async () => {
  const flags = ["-std=c99", "-pedantic", "-Werror", "-fvisibility=hidden"];
  const library = loadJobs(compileLibrary("examples/pipe/pipe_job.c", ...flags), [
    "echo_through_pipe",
  ]);
  assert.equal(await outputOf(library.echo_through_pipe, "hello"), "hello");
});

test("the header is strict C++11, and the C++ example works", needs("g++"), async () => {
  const flags = ["-std=c++11", "-pedantic", "-Werror"];
  const library = loadJobs(compileLibrary("examples/cpp/sort_lines.cpp", ...flags), ["sort_lines"]);
  assert.equal(await outputOf(library.sort_lines, "pear\nfig\nlime"), "fig\nlime\npear\n");
  await assert.rejects(run(library.sort_lines), { code: "BODY_FAILED", message: /no lines/ });
});

test("a Rust body offloads work that borrows from it, or works inline", async () => {
  assert.equal(await outputOf(inRust("reverse"), "abc"), "cba");
  assert.equal(await outputOf(inRust("reverse"), ""), "");
  assert.equal(invoke(inRust("works_inline_when_blocked")), 1);
});

test("a Rust body waits for a waker or an fd, which its context then closes", async () => {
  assert.equal(await run(inRust("waits_for_a_thread")), 42);
  const before = holdings();
  assert.equal(await run(inRust("waits_for_a_socket")), 7);
  await eventually(() => assert.deepEqual(holdings(), before));
});

test("a cancelled Rust body drops its values", () => {
  const before = invoke(inRust("drops"));
  paused(inRust("holds_a_value")).cancel();
  assert.equal(invoke(inRust("drops")), before + 1);
});

test("a Rust error or panic fails that job alone", async () => {
  const before = invoke(inRust("drops"));
  const other = run(inRust("waits_for_a_thread"));
  for (
    const [name, message] of [
      ["fails", /empty string/],
      ["panics", /panicked: the body gave up/],
      ["panics_on_the_engine", /panicked: the work gave up/],
    ]
  ) await assert.rejects(run(inRust(name)), { code: "BODY_FAILED", message });
  assert.equal(invoke(inRust("drops")), before + 1);
  assert.equal(await other, 42);
});

test("a Rust panic stays in its job, though a destructor tries to pause", async () => {
  const before = invoke(inRust("drops"));
  const failure = assert.rejects(run(inRust("pauses_in_a_panic")), /the body gave up/);
  assert.equal(invoke(inRust("is_panicking")), 0);
  await failure;
  assert.equal(invoke(inRust("drops")), before + 1);
});

test("a Worker's thread-locals outlive the offloaded work that borrows them", () =>
  passScenario(new URL("./scenarios/rust_worker.ts", import.meta.url), "terminate"));
