// @ts-nocheck: tests are untyped
// Scenarios are tests that need a process of their own.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { writeSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { NODE_FLAGS } from "../../scripts/tools/mod.ts";
import "./assertions.ts";
import { scaled } from "./time_limit.ts";

/** Which runtime this is: "deno", "node" or "bun". */
export const RUNTIME = ["deno", "bun", "node"].find((name) => name in process.versions);

/** In a scenario file: runs the one that the command line names. */
export async function scenarios(byName) {
  await byName[process.argv[2]]();
}

/**
 * Runs a program to its end. It rejects if that hangs, which under an emulator takes longer to tell.
 * With `until`, it is killed once its standard error matches that.
 */
export function execute(command, args, { timeout = 120_000, until, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const env = { ...process.env, NO_COLOR: "1", ...options.env };
    const child = spawn(command, args, { ...options, env });
    const output = { stdout: "", stderr: "" };
    for (const name in output) {
      child[name].setEncoding("utf8").on("data", (text) => output[name] += text);
    }
    child.stderr.on("data", () => until?.test(output.stderr) && child.kill("SIGKILL"));
    child.stdin.on("error", () => {}).end(options.input);
    // Deno 2.5 ignores the `timeout` of `spawn`.
    const timer = setTimeout(() => {
      child.kill("SIGKILL");
      const line = [command, ...args].join(" ");
      reject(new Error(`${line} hung, and was killed:\n${output.stdout}${output.stderr}`));
    }, scaled(timeout));
    child.on("error", (error) => {
      clearTimeout(timer);
      reject(error);
    });
    child.on("close", (code, signal) => {
      clearTimeout(timer);
      resolve({ code, signal, ...output });
    });
  });
}

/**
 * Runs one scenario of a file on this runtime, and gives its exit code, signal and output.
 * Only Deno takes the `flags`.
 */
export function runScenario(file, name, { flags = ["--allow-all"], ...options } = {}) {
  const runtime = {
    deno: ["run", "--no-check", "--v8-flags=--expose-gc", ...flags],
    node: NODE_FLAGS,
    bun: ["--expose-gc"],
  }[RUNTIME];
  return execute(process.execPath, [...runtime, fileURLToPath(file), name], options);
}

/** As `runScenario`, for one that asserts for itself and must exit cleanly. */
export async function passScenario(file, name, options) {
  const { code, signal, stdout, stderr } = await runScenario(file, name, options);
  assert.deepEqual({ code, signal }, { code: 0, signal: null }, `${name}:\n${stdout}${stderr}`);
  return stdout;
}

const ABOUT_TO_CRASH = "about to crash\n";

/** In a scenario file: runs `action`, which must end the process. */
export async function crashWith(action) {
  writeSync(1, ABOUT_TO_CRASH);
  await action();
  writeSync(1, "survived\n");
}

/**
 * As `runScenario`, for one that must end inside `crashWith`; a child that fails any earlier fails
 * the test. It also gives the lines that Fermata printed, as `reports`.
 */
export async function crashScenario(file, name, options) {
  const result = await runScenario(file, name, options);
  const { code, signal, stdout, stderr } = result;
  const context = `${name} ended with ${signal ?? code}:\n${stdout}${stderr}`;
  assert(stdout.endsWith(ABOUT_TO_CRASH) && code !== 0, context);
  return { ...result, reports: stderr.match(/^fermata: .*/gm) ?? [] };
}
