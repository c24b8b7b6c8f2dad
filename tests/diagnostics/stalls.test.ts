// @ts-nocheck: tests are untyped
// Reports of calls that hold the event loop, and the cures that they name.

import assert from "node:assert/strict";
import { test } from "../support/harness.ts";
import { RUNTIME } from "../support/scenario.ts";
import { finished, firstReport, frameAt } from "./support.ts";

const COOPERATIVE = '{ "cooperative": true }';
const ON_THREAD = /To cure it, declare it with `thread: true`\.\n/;

/** The items of "What still blocks" in docs/cooperative.md. */
const STILL_BLOCKS = {
  compute: /it computes\./,
  open_fifo: /it blocks in open(64)?(, in openat)?\./,
  read_stream: /it blocks in fgets, in read on fd \d+ \(pipe\)\./,
  splice_pipe: /it blocks in splice on fd \d+ \(pipe\)\./,
  read_directly: /it blocks in syscall, in read on fd \d+ \(pipe\)\./,
  await_shared: /it blocks in pthread_cond_wait, in futex\./,
  accept_one: /it blocks in .*accept4? on fd \d+ \(TCP, local 127\.0\.0\.1:\d+\)\./,
  ...RUNTIME === "node" && { read_by_runtime: /it blocks in read on fd \d+ \(pipe\)\./ },
};

for (const [name, finding] of Object.entries(STILL_BLOCKS)) {
  test(`a cooperative call that never returns from ${name} is reported`, async () => {
    const env = { CALLS: name, OPTIONS: COOPERATIVE };
    const report = await firstReport("stalls", "forever", env);
    assert.match(report, RegExp(`^fermata: ${name} has held the event loop of the main thread`));
    assert.match(report, finding);
    assert.match(report, ON_THREAD);
    if (name === "compute") assert.match(report, frameAt("mix[.\\w]*", "stalls", "computing"));
    assert.doesNotMatch(report, /libfermata/);
  });
}

test("`thread: true` cures each of those", async () => {
  const CALLS = Object.keys(STILL_BLOCKS).join(" ");
  const OPTIONS = '{ "cooperative": true, "thread": true }';
  assert.equal((await finished("stalls", "call", { CALLS, OPTIONS })).stderr, "");
});

for (const FLAGS of ["-O2", "-O0"]) {
  test(`a plain call that reads is reported down to its line, with ${FLAGS}`, async () => {
    const report = await firstReport("stalls", "forever", { CALLS: "read_pipe", FLAGS });
    assert.match(report, /read_pipe has held .*: it blocks in read on fd \d+ \(pipe\)\./);
    assert.match(report, frameAt("read_byte", "stalls", "reading"));
    assert.match(report, frameAt("read_pipe", "stalls", "calling"));
    assert.match(report, /To cure it, open its library with `cooperative: true`\.\n/);
  });
}

const POLLS = {
  poll_both: /poll on fd \d+ \(pipe\), fd \d+ \(TCP, local 127\.0\.0\.1:\d+\)\./,
  ppoll_many: /ppoll on (fd \d+ \(pipe\),? ){4}and 3 more\./,
  select_pipe: /select6? on fd \d+ \(pipe\)\./,
};

for (const [CALLS, finding] of Object.entries(POLLS)) {
  test(`the report of a stall in ${CALLS} describes the fds`, async () => {
    assert.match(await firstReport("stalls", "forever", { CALLS }), finding);
  });
}

test("`cooperative: true` cures a read, and is not advised where it would not", async () => {
  const { stderr } = await finished("stalls", "call", { CALLS: "read_pipe", OPTIONS: COOPERATIVE });
  assert.equal(stderr, "");
  assert.match(await firstReport("stalls", "forever", { CALLS: "read_stream" }), ON_THREAD);
});

test("a call that blocks on a paused call's mutex names it, and a CallLock cures it", async () => {
  const report = await firstReport("stalls", "mutex");
  assert.match(report, /want has held .*: it blocks in pthread_mutex_lock, in futex\./);
  assert.match(report, /one `CallLock` with the paused call that may hold the lock \(hold\)/);
  assert.equal((await finished("stalls", "mutex", { LOCK: "1" })).stderr, "");
});

test("a Worker's stall is reported", async () => {
  assert.match(await firstReport("stalls", "worker"), /read_pipe has held .* of a Worker/);
});

test("sampling a call that computes cuts none of its waits short", async () => {
  const { stderr } = await finished("stalls", "interruptions");
  assert.match(stderr, /count_interruptions has held/);
});

test("a slow handler and a stopped process are not put down to C", async () => {
  assert.equal((await finished("stalls", "slowHandler")).stderr, "");
  assert.equal((await finished("stalls", "stopped", { FERMATA_STALL_MS: "400" })).stderr, "");
});
