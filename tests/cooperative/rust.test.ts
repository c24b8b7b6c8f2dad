// @ts-nocheck: tests are untyped
// A Rust library, whose locks are futexes.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { platform } from "../../ffi/runtime.ts";
import { compileRustLibrary } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { staysPending } from "../support/resources.ts";
import { channel, int, open, openCooperative } from "./support.ts";

const HOSTS = {
  "linux-x64-gnu": "x86_64-unknown-linux-gnu",
  "linux-arm64-gnu": "aarch64-unknown-linux-gnu",
};
const version = spawnSync("rustc", ["-vV"], { encoding: "utf8" }).stdout ?? "";
const RUST = {
  skip: !version.includes(`host: ${HOSTS[platform()]}`) && "rustc does not build for this process",
};

const SYMBOLS = {
  add_under_mutex: int("i32"),
  sum: int(),
  write_shared: int("i32"),
  read_shared: int(),
  first_byte: int("i32"),
  await_gate: int(),
  open_gate: int("i32"),
  meet: int(),
  receive: int("i32", "i32"),
};
const path = RUST.skip ? "" : compileRustLibrary("tests/cooperative/fixtures/sync.rs");
const rust = RUST.skip ? {} : openCooperative(path, SYMBOLS).symbols;
const ordinary = RUST.skip ? {} : open(path, SYMBOLS, {}).symbols;

const times = (count, call) => Promise.all(Array.from({ length: count }, call));

test("calls take turns at a Mutex, past an aborted holder and an ordinary call", RUST, async () => {
  using silent = channel();
  using fds = channel();
  const controller = new AbortController();
  const aborted = rust.add_under_mutex.with({ signal: controller.signal })(silent.near);
  const sums = times(5, () => rust.add_under_mutex(fds.near));
  assert(await staysPending(sums));
  controller.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  assert(await staysPending(sums));
  fds.put(1, 1, 1, 1, 1);
  assert(ordinary.sum() >= 1);
  assert.deepEqual((await sums).sort(), [1, 2, 3, 4, 5]);
});

test("readers and writers of an RwLock wait for a writer", RUST, async () => {
  using fds = channel();
  const written = times(2, () => rust.write_shared(fds.near));
  const read = times(5, () => rust.read_shared());
  assert(await staysPending(read));
  fds.put(7, 7);
  assert.deepEqual([await written, await read], [[7, 7], Array(5).fill(7)]);
});

test("calls wait for a OnceLock, a Condvar and a Barrier", RUST, async () => {
  using fds = channel();
  const values = times(10, (_, index) => index % 2 ? rust.first_byte(fds.near) : rust.await_gate());
  const leaders = times(4, () => rust.meet());
  assert(await staysPending(Promise.race([values, leaders])));
  fds.put(7);
  assert.equal(await rust.open_gate(7), 0);
  assert.deepEqual(await values, Array(10).fill(7));
  assert.deepEqual([await rust.meet(), ...await leaders].sort(), [0, 0, 0, 0, 1]);
});

test("calls that wait on channels block in turn, and overlap on threads", RUST, async () => {
  using fds = channel();
  fds.put(...Array(8).fill(7));
  assert.deepEqual(
    await times(8, (_, index) => rust.receive(fds.near, index % 2)),
    Array(8).fill(7),
  );

  const receive = rust.receive.with({ thread: true });
  const received = times(8, (_, index) => receive(fds.near, index % 2));
  assert(await staysPending(received));
  fds.put(...Array(8).fill(7));
  assert.deepEqual(await received, Array(8).fill(7));
});
