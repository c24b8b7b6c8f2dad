// @ts-nocheck: tests are untyped
// Which calls pause. If a call blocks instead, its test hangs, because only the test can end the
// wait.

import assert from "node:assert/strict";
import { copyFileSync, readFileSync } from "node:fs";
import { blockPause, loadJobs, run, stats, unblockPause } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { processStatus, sleep, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import {
  BLOCKING,
  blockingPath,
  blocks,
  channel,
  cooperative,
  int,
  openBlocking,
  openCooperative,
  ordinary,
  step,
  temporaryFolder,
} from "./support.ts";

const SCENARIOS = new URL("scenarios/copies.ts", import.meta.url);

async function assertPauses(take, kind) {
  using fds = channel(kind);
  const taken = take(fds.near);
  fds.put(7);
  assert.equal(await taken, 7);
}

const BUILDS = {
  "lazy binding": ["-Wl,-z,lazy,-z,norelro"],
  "full RELRO": ["-Wl,-z,now,-z,relro"],
  "-fno-plt": ["-fno-plt", "-Wl,-z,now,-z,relro"],
  "_FORTIFY_SOURCE": ["-D_FORTIFY_SOURCE=3"],
};

for (const [name, flags] of Object.entries(BUILDS)) {
  test(`a library built with ${name} pauses, and its pages are sealed again`, async () => {
    const path = compileLibrary(BLOCKING, ...flags);
    const mappings = () =>
      readFileSync("/proc/self/maps", "utf8").split("\n").filter((line) => line.endsWith(path));
    using _loaded = dlopen(path, {});
    const before = mappings();
    using library = openCooperative(path);
    assert.deepEqual(mappings(), before);
    await assertPauses(library.symbols.take, "pair");
    await assertPauses(library.symbols.take_by_pointer, "pipe");
  });
}

test("a library that is unloaded and opened again pauses again", async () => {
  const path = compileLibrary(BLOCKING, "-DREOPENED");
  for (let round = 0; round < 3; round++) {
    using library = openCooperative(path);
    await assertPauses(library.symbols.take);
  }
});

test("the libraries that a library needs pause too", async () => {
  const needed = compileLibrary(BLOCKING, "-DNEEDED");
  const path = compileLibrary("tests/cooperative/fixtures/dependent.c", needed);
  using library = openCooperative(path, { take_twice: int("i32") });
  using fds = channel();
  const taken = library.symbols.take_twice(fds.near);
  fds.put(3, 4);
  assert.equal(await taken, 7);
});

test("a library whose name begins as one of libc's does pauses", async () => {
  using folder = temporaryFolder();
  for (const name of ["libc-client.so", "libpthreadpool.so"]) {
    copyFileSync(blockingPath, `${folder.path}/${name}`);
    using library = openCooperative(`${folder.path}/${name}`);
    assert.equal(await blocks(library.symbols.nap), false);
  }
});

test("libc's own read pauses when it is what is called", async () => {
  const read = { parameters: ["i32", "buffer", "usize"], result: "isize" };
  using libc = openCooperative("libc.so.6", { read, abs: int("i32") });
  const byte = new Uint8Array(1);
  await assertPauses(async (fd) => Number(await libc.symbols.read(fd, byte, 1n)) * byte[0]);
  assert.equal(await libc.symbols.abs(-7), 7);
});

test("2,000 calls wait at once, on one fd and with no thread each", async () => {
  using fds = channel("pipe");
  const threads = processStatus("Threads");
  const taken = Array.from({ length: 2000 }, () => cooperative.take(fds.near));
  assert(await staysPending(Promise.race(taken)));
  assert(processStatus("Threads") < threads + 10);
  const bytes = taken.map((_, index) => index % 200);
  fds.put(...bytes);
  assert.deepEqual((await Promise.all(taken)).sort(), bytes.sort());
});

test("a call waits on the event loop's own thread, also with options", async () => {
  assert.equal(await cooperative.thread_id(), ordinary.thread_id());
  assert.equal(await blocks(cooperative.nap), false);
  assert.equal(await blocks(cooperative.nap.with({ stackSize: 65536 })), false);
  assert.deepEqual(await cooperative.nap.with({ errno: true })(1), { result: 0, errno: 0 });
});

test("another binding of the library blocks as before, also while a call waits", async () => {
  using other = openBlocking({ suspending: true });
  assert(await blocks(other.symbols.nap));
  using fds = channel();
  const taken = cooperative.take(fds.near);
  const order = [];
  setImmediate(() => order.push("event loop"));
  order.push(await other.symbols.nap(30), ordinary.nap(30));
  assert.deepEqual(order, [0, 0]);
  fds.put(7);
  assert.equal(await taken, 7);
});

test("a call pauses before and after a callback, whose own calls are what they are", async () => {
  using fds = channel();
  using double = step(async (byte) => {
    assert.equal(ordinary.nap(1), 0);
    await cooperative.nap(1);
    setTimeout(() => fds.put(1), 5);
    return 2 * byte;
  });
  const taken = cooperative.take_around(double.pointer, fds.near);
  fds.put(20);
  assert.equal(await taken, 41);
});

test("a call that is left by a callback that does not return leaves nothing behind", async () => {
  using fds = channel();
  using other = openBlocking({ suspending: true });
  using leave = step(() => {
    throw new Error("left");
  }, { noReturn: true });
  fds.put(1);
  await assert.rejects(cooperative.take_around(leave.pointer, fds.near), /left/);
  // It gets the same stack.
  assert(await blocks(other.symbols.nap));
});

test("where pausing is blocked, a call blocks", async () => {
  let isBlocking;
  // deno-lint-ignore require-yield
  await run(function* () {
    blockPause();
    isBlocking = blocks(cooperative.nap);
    unblockPause();
  });
  assert(await isBlocking);

  const path = compileLibrary("tests/cooperative/fixtures/extension.c");
  loadJobs(path, ["nap_blocked"]);
  using library = openCooperative(path, { nap_blocked: int("i32") });
  assert(await blocks(library.symbols.nap_blocked));
});

test("the library's own thread blocks in the plain call, and can be cancelled there", async () => {
  await assertPauses((fd) => cooperative.take_on_thread(fd, 0));
  using fds = channel();
  assert.equal(await cooperative.take_on_thread(fds.near, 1), -2000);
});

test("a call that only uses a regular file never pauses", async () => {
  using folder = temporaryFolder();
  const kept = cooperative.keep_journal(-1, `${folder.path}/journal`);
  assert.equal(stats().paused, 0);
  assert.equal(await kept, 1000);
});

test("a loop of calls that never have to wait lets timers run", async () => {
  using fds = channel();
  let hasFired = false;
  setTimeout(() => hasFired = true, 5);
  for (const end = Date.now() + 30_000; !hasFired; assert(Date.now() < end)) {
    fds.put(7);
    assert.equal(await cooperative.take(fds.near), 7);
  }
});

test("a call that is always ready lets timers run", async () => {
  const controller = new AbortController();
  const reading = cooperative.read_for_ever.with({ signal: controller.signal })();
  await sleep(5);
  controller.abort();
  await assert.rejects(reading, { name: "AbortError" });
});

test("two copies of the package share a library", () => passScenario(SCENARIOS, "share"));

test("`cooperative` must be a boolean", () => {
  assert.throws(() => dlopen(blockingPath, {}, { cooperative: "yes" }), {
    name: "TypeError",
    message: /cooperative/,
  });
});
