// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { once } from "node:events";
import { copyFileSync, mkdirSync, mkdtempSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Job, loadJobs, run, WakeFd } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { closeFds, ints, invoke, openPipe, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { staysPending } from "../support/resources.ts";
import { crashScenario, RUNTIME } from "../support/scenario.ts";
import { IS_WINDOWS, windowsJobs as jobs } from "../support/windows.ts";

const crashes = new URL("./scenarios/crashes.ts", import.meta.url);
const KIB = 1024;

const testWindows = (name, body) => test(`Windows: ${name}`, { skip: !IS_WINDOWS }, body);
const waitOn = (fd) => run(waiting.wait_on_fd, { args: ints(fd, 1) });
const poll = (timeout, ...fds) => run(jobs.poll_fds, { args: ints(timeout, ...fds) });

async function outputOf(job) {
  await job.run();
  return [...new Int32Array(job.output.buffer)];
}

async function stackAt(depth, stackSize) {
  const job = new Job(jobs.describe_stack, { args: ints(depth), stackSize });
  const [reserved, committed, hasGuard, hasReserve] = await outputOf(job);
  assert.deepEqual({ hasGuard, hasReserve }, { hasGuard: 1, hasReserve: 1 });
  assert(reserved >= stackSize / KIB && reserved < stackSize / KIB + 64, `${reserved} reserved`);
  assert(committed > depth, `${committed} committed`);
  return committed;
}

/** A socket of the fixture's, and the other end of its connection. */
async function connect() {
  const server = createServer({ noDelay: true }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = invoke(jobs.connect_to_port, server.address().port);
  const [peer] = await once(server, "connection");
  server.close();
  const close = () => (peer.destroy(), invoke(jobs.close_socket, socket));
  return { socket, peer, [Symbol.dispose]: close };
}

testWindows("a stack is reserved, and committed behind a guard as it is used", async () => {
  const stackSize = 240 * KIB;
  assert(await stackAt(0, stackSize) <= 16);
  const [deep, shallow] = await Promise.all([stackAt(100, stackSize), stackAt(0, stackSize)]);
  assert(deep <= 120 && shallow <= 16, `${deep} and ${shallow}`);
});

testWindows("a stack that a job has left from deep inside keeps its bounds", async () => {
  invoke(jobs.exit_at_depth, 100);
  assert(await stackAt(0, 256 * KIB) > 100);
});

testWindows("a large stack gives back the pages of a deep call, and grows again", async () => {
  const stackSize = 4096 * KIB;
  await stackAt(3000, stackSize);
  assert.equal(await stackAt(0, stackSize), 256);
  await stackAt(3500, stackSize);
});

testWindows("a backtrace has every frame of the job, up to its stack's base", () => {
  const frames = invoke(jobs.count_frames_at_depth, 0);
  assert(frames > 1 && frames < 20, `${frames} frames`);
  assert.equal(invoke(jobs.count_frames_at_depth, 20), frames + 20);
});

testWindows("each job keeps GetLastError, and the errno of either C runtime", async () => {
  const all = [10, 20, 30].map((code) => paused(jobs.keep_last_errors, { args: ints(code) }));
  const kept = await Promise.all(all.map(outputOf));
  assert.deepEqual(kept, [[10, 11, 12], [20, 21, 22], [30, 31, 32]]);
});

for (
  const [title, how, code] of [
    ["of its own", 0, 0xe0001234],
    ["for a bad pointer", 1, 0xc0000005],
    ["for a division by zero", 2, 0xc0000094],
  ]
) {
  testWindows(`a job catches a structured exception ${title}`, async () => {
    const runs = [0, 100, 10].map((depth) => run(jobs.catches, { args: ints(how, depth) }));
    assert.deepEqual(await Promise.all(runs), runs.map(() => code | 0));
  });
}

testWindows("a structured exception that nothing catches is the exit code", async () => {
  const { code, reports } = await crashScenario(crashes, "raisesStructured");
  assert.equal(code >>> 0, RUNTIME === "bun" ? 0x34 : 0xe0001234); // Bun tells only a byte.
  assert.match(reports.join("\n"), /^fermata: the job raises ended .* with an exception;.*$/);
});

for (
  const [title, open, signal, signalsLeft] of [
    ["a manual-reset event", ["open_event", 1], "set_event", [1, 1]],
    ["an auto-reset event", ["open_event", 0], "set_event", [1, 0]],
    ["an event that may not be queried", ["open_unqueryable_event"], "set_event", [1, 0]],
    ["a semaphore", ["open_semaphore"], "release_semaphore", [1, 0]],
    ["a manual-reset timer", ["open_timer"], "set_timer", [1, 1]],
    ["a thread", ["open_thread"], "end_thread", [1, 1]],
  ]
) {
  testWindows(`${title} is a wait fd, whose signal is left for the job`, async () => {
    const handle = invoke(jobs[open[0]], open[1]);
    const running = Promise.all([waitOn(handle), waitOn(handle)]);
    assert(await staysPending(running));
    invoke(jobs[signal], handle);
    assert.deepEqual(await running, [1, 1]);
    assert.deepEqual(signalsLeft.map(() => invoke(jobs.take_signal, handle)), signalsLeft);
    closeFds(handle);
  });
}

testWindows("a socket is a wait fd, for each byte and for the end", async () => {
  using connection = await connect();
  const { socket, peer } = connection;
  const running = run(jobs.echo_bytes, { args: ints(socket) });
  assert(await staysPending(running));
  for (let i = 0; i < 200; i++) {
    peer.write(Uint8Array.of(i));
    assert.equal((await once(peer, "data"))[0][0], i);
  }
  peer.end();
  assert.equal(await running, 200);
});

testWindows("fermata_poll waits for a socket, a pipe and an event at once", async () => {
  using connection = await connect(), wake = new WakeFd();
  const { reader, writer } = openPipe();
  const fds = [wake.fd, reader, connection.socket];
  assert.equal(await poll(20, ...fds), 0);
  const prompts = [
    () => wake.signal(),
    () => invoke(waiting.write_byte, writer),
    () => connection.peer.write("x"),
  ];
  for (const [index, prompt] of prompts.entries()) {
    const running = poll(-1, ...fds.slice(index));
    assert(await staysPending(running));
    prompt();
    assert.equal(await running, 1);
  }
  assert.equal(await poll(0, ...fds), 0b111);
  closeFds(reader, writer);
});

testWindows("a WakeFd is an event that no child inherits", () => {
  using wake = new WakeFd();
  assert.equal(invoke(jobs.is_inheritable, wake.fd), 0);
  invoke(jobs.set_event, wake.fd);
  assert.deepEqual([wake.clear(), invoke(jobs.take_signal, wake.fd)], [true, 0]);
});

testWindows("a number that cannot be a handle is refused", async () => {
  using wake = new WakeFd();
  await assert.rejects(waitOn(wake.fd + 1), { code: "BAD_FD" });
});

testWindows("a job library loads from a path with spaces and other scripts", async () => {
  const folder = join(mkdtempSync(join(ROOT, "build/paths-")), "Мои файлы 作業 🎵");
  mkdirSync(folder);
  const path = join(folder, "δουλειές.dll");
  copyFileSync(compileLibrary("tests/fixtures/bodies.c"), path);
  for (const name of [path, path.replaceAll("\\", "/"), pathToFileURL(path)]) {
    assert.equal(await run(loadJobs(name, ["args_are_null"]).args_are_null), 1);
  }
});
