// @ts-nocheck: tests are untyped
// The libraries of fixtures/, and ways to get a scenario's reports.

import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { dumpJobs, loadJobs } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { runScenario } from "../support/scenario.ts";

const FIXTURES = "tests/diagnostics/fixtures";
const PARAMETERS = {
  "compute open_fifo read_stream splice_pipe read_directly await_shared accept_one": [],
  "read_by_runtime read_pipe read_socket want stop_process poll_both ppoll_many select_pipe": [],
  "nap count_interruptions": ["i32"],
  "hold deposit withdraw visit query": ["function"],
  "scramble": ["function", "u32"],
};

const compileFixture = (name, ...flags) => compileLibrary(`${FIXTURES}/${name}.c`, ...flags);

export const loadBodies = () =>
  loadJobs(compileFixture("jobs"), ["pauses", "offloads", "ends_work", "spins", "sleeps"]);

/** The suspending functions of stalls.c, with `release` and the `port` of its listener. */
export function openStalls(options, ...flags) {
  const declared = Object.entries(PARAMETERS).flatMap(([names, parameters]) =>
    names.split(" ").map((name) => [name, { parameters, result: "i32", suspending: true }])
  );
  const { symbols } = dlopen(compileFixture("stalls", ...flags), {
    ...Object.fromEntries(declared),
    prepare: { parameters: ["cstring"], result: "i32" },
    release: { parameters: [], result: "i32" },
  }, options);
  const folder = mkdtempSync(join(process.env.SCRATCH ?? tmpdir(), "fermata-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const port = symbols.prepare(folder);
  assert(port > 0);
  return { ...symbols, port };
}

export const step = (handler) => new AsyncCallback({ parameters: [], result: "i32" }, handler);

export const summary = () =>
  dumpJobs().map((it) => `${it.name}, ${it.state}: ${it.waitingFor}`).sort();

/** The pattern of a frame at the line of a fixture that ends with this comment. */
export function frameAt(name, fixture, comment) {
  const lines = readFileSync(`${FIXTURES}/${fixture}.c`, "utf8").split("\n");
  const line = lines.findIndex((text) => text.endsWith(`// ${comment}`)) + 1;
  return new RegExp(`\\b${name} at \\S*/${fixture}\\.c:${line} \\(${fixture}-\\w+\\.so\\)`);
}

/** Runs a scenario of scenarios/ with a short `stallMs`. It may be killed, so its files are ours. */
export async function observe(file, name, { env, ...options } = {}) {
  const SCRATCH = mkdtempSync(join(tmpdir(), "fermata-"));
  try {
    const url = new URL(`scenarios/${file}.ts`, import.meta.url);
    return await runScenario(url, name, {
      ...options,
      env: { SCRATCH, FERMATA_STALL_MS: "50", ...env },
    });
  } finally {
    rmSync(SCRATCH, { recursive: true, force: true });
  }
}

/** The standard error of a scenario that never ends, up to the cure of its first report. */
export async function firstReport(file, name, env) {
  const { stderr, signal } = await observe(file, name, { until: /To cure it, .*\.\n/, env });
  assert.equal(signal, "SIGKILL", stderr);
  return stderr;
}

/** Runs a scenario that must end well, and gives its output. */
export async function finished(file, name, env) {
  const result = await observe(file, name, { env });
  assert.equal(result.code, 0, result.stdout + result.stderr);
  return result;
}
