// @ts-nocheck: tests are untyped
// The native job bodies of tests/fixtures.

import assert from "node:assert/strict";
import { Job, JobStatus, loadJobs } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";

/** Every function of a fixture, compiled and looked up when it is first used. */
function library(locate) {
  let path;
  const found = {};
  return new Proxy(found, {
    get: (_, name) => found[name] ??= loadJobs(path ??= locate(), [name])[name],
  });
}

export const fixture = (name, ...flags) =>
  library(() => compileLibrary(`tests/fixtures/${name}.c`, ...flags));
export const bodies = fixture("bodies");
export const waiting = fixture("waiting");

export const ints = (...values) => Int32Array.from(values);

/** Runs a body that does not pause, and gives the finished job. */
export function finish(body, options) {
  const job = new Job(body, options);
  assert.equal(job.resume(), JobStatus.Finished, job.error);
  return job;
}

/** Calls a body that does not pause, as a function of integers. */
export function invoke(body, ...values) {
  return finish(body, { args: ints(...values) }).result;
}

/** Starts a body, and gives the paused job. */
export function paused(body, options) {
  const job = new Job(body, options);
  assert.equal(job.resume(), JobStatus.Paused, job.error);
  return job;
}

export function openPipe() {
  const [reader, writer] = new Int32Array(finish(waiting.open_pipe).output.buffer);
  return { reader, writer };
}

export function closeFds(...fds) {
  for (const fd of fds) assert.equal(invoke(waiting.close_fd, fd), 0);
}
