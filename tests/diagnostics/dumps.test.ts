// @ts-nocheck: tests are untyped
// `dumpJobs`, and the dump that a signal asks for.

import assert from "node:assert/strict";
import { release } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { dumpJobs } from "../../mod.ts";
import { CallLock, CallThread } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { eventually } from "../support/resources.ts";
import { finished, frameAt, observe, openStalls, step, summary } from "./support.ts";

/** A callback that holds each call up until `open` is called. */
function gate() {
  const opener = {};
  const opened = new Promise((resolve) => opener.open = () => resolve(0));
  return Object.assign(step(() => opened), opener);
}

test("calls are listed whether paused, queued or on a thread", async () => {
  const c = openStalls({ cooperative: true });
  using held = gate(), thread = new CallThread();
  const lock = new CallLock();
  const calls = [
    c.read_pipe(),
    c.hold.with({ lock })(held.pointer),
    c.want(),
    c.query.with({ lock })(null),
    c.read_stream.with({ thread })(),
    c.nap.with({ thread })(1),
  ];
  await sleep(200);
  assert.deepEqual(summary().map((line) => line.replace(/\d+/, "N")), [
    "hold, paused: handler",
    "nap, queued: CallThread",
    "query, queued: CallLock",
    "read_pipe, paused: read on fd N (pipe)",
    "read_stream, thread: its thread",
    "want, paused: mutex held by hold",
  ]);
  for (const { name, waitedMs, backtrace } of dumpJobs()) {
    assert(waitedMs >= 150 && waitedMs < 180_000, `${name} has waited for ${waitedMs} ms`);
    assert.deepEqual(backtrace, []);
  }
  const { backtrace } = dumpJobs({ backtraces: true }).find(({ name }) => name === "read_pipe");
  assert.match(backtrace.at(-2), frameAt("read_byte", "stalls", "reading"));
  assert.match(backtrace.at(-1), frameAt("read_pipe", "stalls", "calling"));
  held.open();
  c.release();
  await Promise.all(calls);
  assert.deepEqual(dumpJobs(), []);
});

for (const cooperative of [false, true]) {
  test(`a call on a thread names its fd, with cooperative: ${cooperative}`, async () => {
    const c = openStalls({ thread: true, cooperative });
    const call = c.read_pipe.with({ signal: new AbortController().signal })();
    await eventually(() => {
      const [{ waitingFor }] = dumpJobs({ backtraces: true });
      assert.match(waitingFor, /^its thread, in (read|p?poll) on fd \d+ \(pipe\)/);
    });
    c.release();
    await call;
  });
}

test("a call on a thread has that thread's backtrace, whether it blocks or computes", async () => {
  const c = openStalls({ thread: true }, "-O1");
  const calls = [c.read_pipe(), c.compute()];
  const expected = [
    frameAt("read_byte", "stalls", "reading"),
    frameAt("mix", "stalls", "computing"),
  ];
  const frames = () => dumpJobs({ backtraces: true }).flatMap((it) => it.backtrace).join("\n");
  for (let text = ""; !expected.every((it) => it.test(text)); await sleep(10)) text = frames();
  c.release();
  assert.deepEqual(await Promise.all(calls), [0, 0]);
});

test("a stripped library gives offsets, and a socket gives its peer", async () => {
  const c = openStalls({ cooperative: true }, "-s");
  const controller = new AbortController();
  const reading = c.read_socket.with({ signal: controller.signal })();
  while (!dumpJobs()[0].waitingFor.startsWith("read")) await sleep(1);
  const [{ waitingFor, backtrace }] = dumpJobs({ backtraces: true });
  assert.match(waitingFor, RegExp(`^read on fd \\d+ \\(TCP 127.0.0.1:${c.port}\\)$`));
  assert.match(backtrace.join(), /^0x\w+ \(stalls-\w+\.so\),read_socket \(stalls-\w+\.so\)$/);
  controller.abort();
  await assert.rejects(reading, { name: "AbortError" });
});

test("a damaged stack gives the frames up to the damage", async () => {
  const c = openStalls({}, "-O0");
  using held = gate();
  const calls = Array.from({ length: 490 }, (_, seed) => c.scramble(held.pointer, seed));
  const dumped = dumpJobs({ backtraces: true });
  assert.equal(dumped.length, calls.length);
  for (const { backtrace } of dumped) assert.match(backtrace[0], /^scramble at /);
  held.open();
  await Promise.all(calls);
});

test("a great number of jobs can be dumped with backtraces", async () => {
  // Before Linux 6.13 each stack takes two of the process's mappings.
  const [major, minor] = release().split(".").map(Number);
  await finished("dumps", "many", { COUNT: major * 100 + minor >= 613 ? "100000" : "20000" });
});

test("those that wait for a full pool are listed", async () => {
  assert.deepEqual(JSON.parse((await finished("dumps", "fullPool")).stdout), [
    ["spins", "queued", "place in the pool"],
    ["want", "queued", "place in the pool"],
  ]);
});

test("the monitor stops waking once no job runs", () => finished("dumps", "idle"));

const BY_SIGNAL = { FERMATA_DUMP_SIGNAL: "SIGUSR2", FERMATA_STALL_MS: "0" };

test("a signal has every thread print its jobs", async () => {
  const until = /^(?=[^]*read_socket at .*\n)(?=[^]*read_pipe at .*\n)/;
  const { stderr } = await observe("dumps", "signal", { until });
  assert.match(stderr, /of a Worker .*: 1\n {2}read_socket: paused for .*\(TCP 127/);
  assert.match(stderr, /3 x read_pipe: paused for .*, waiting for read on fd/);
  // On a busy machine the event loop may be too late to answer.
  assert.match(stderr, /login: paused for .*, waiting for promise|main thread is held/);
});

for (const [name, cause] of [["stuckInJavaScript", "JavaScript"], ["stuckInC", "a job"]]) {
  test(`a signal prints the jobs of an event loop that is held by ${cause}`, async () => {
    const { stderr } = await observe("dumps", name, { until: /read_pipe at .*\n/, env: BY_SIGNAL });
    assert.match(stderr, RegExp(`^fermata: the event loop of the main thread is held by ${cause}`));
    assert.match(stderr, /read_pipe: paused for .*, waiting for read on fd \d+ \(pipe\)/);
    assert.match(stderr, frameAt("read_byte", "stalls", "reading"));
    if (name === "stuckInC") assert.match(stderr, /spins: running\n/);
  });
}

test("a signal says what the call that holds an event loop is blocked in", async () => {
  const { stderr } = await observe("dumps", "blockedInC", {
    until: /poll_both at /,
    env: BY_SIGNAL,
  });
  assert.match(stderr, /poll_both: blocked in p?poll on fd \d+ \(pipe\), fd \d+ \(TCP/);
});

test("a signal that is given back does what it did before", async () => {
  const { signal, stderr } = await observe("dumps", "signalOff", { env: BY_SIGNAL });
  assert.deepEqual({ signal, stderr }, { signal: "SIGUSR2", stderr: "" });
});
