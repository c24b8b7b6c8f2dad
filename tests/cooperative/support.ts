// @ts-nocheck: tests are untyped
// The library of fixtures/blocking.c, and fds for it to wait on.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { stats } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";

export const [EBADF, EAGAIN, ECONNABORTED, ECONNRESET, ECANCELED] = [9, 11, 103, 104, 125];
export const BLOCKING = "tests/cooperative/fixtures/blocking.c";
export const blockingPath = compileLibrary(BLOCKING);

/** A function that returns an `int`. */
export const int = (...parameters) => ({ parameters, result: "i32" });

const SYMBOLS = {
  count_under_way: int(),
  get_last_error: int(),
  open_pair: int("buffer"),
  open_pipe: int("buffer"),
  close_fd: int("i32"),
  move_fd: int("i32", "i32"),
  put: int("i32", "i32"),
  nap: int("i32"),
  take: int("i32"),
  take_by_pointer: int("i32"),
  wait_in: int("cstring", "i32"),
  take_stubbornly: int("i32"),
  sleep_stubbornly: int(),
  read_for_ever: int(),
  keep_journal: int("i32", "cstring"),
  take_around: int("function", "i32"),
  take_on_thread: int("i32", "i32"),
  look_up: int("cstring"),
  thread_id: { parameters: [], result: "i64" },
  limit_fds: int("i32"),
};

/** Opens a library with the same flags on every symbol. */
export function open(path, symbols, flags, options) {
  const flagged = Object.entries(symbols).map(([name, symbol]) => [name, { ...symbol, ...flags }]);
  return dlopen(path, Object.fromEntries(flagged), options);
}

export function openCooperative(path = blockingPath, symbols = SYMBOLS) {
  return open(path, symbols, { suspending: true }, { cooperative: true });
}

export const openBlocking = (flags) => open(blockingPath, SYMBOLS, flags);
export const cooperative = openCooperative().symbols;
export const ordinary = openBlocking({}).symbols;

/** Two connected fds: `near` reads what is `put`. */
export function channel(kind = "pair") {
  const fds = new Int32Array(2);
  assert.equal(ordinary[`open_${kind}`](fds), 0);
  const [near, far] = fds;
  return {
    near,
    far,
    put: (...bytes) => bytes.forEach((byte) => assert.equal(ordinary.put(far, byte), 1)),
    [Symbol.dispose]: () => fds.forEach((fd) => ordinary.close_fd(fd)),
  };
}

/** Whether a call that gives 0, such as a sleep, has ended by the time that it returns its promise. */
export async function blocks(nap) {
  const before = stats().paused;
  const napping = nap(5);
  const hasEnded = stats().paused === before;
  assert.equal(await napping, 0);
  return hasEnded;
}

export const step = (handler, options) => new AsyncCallback(int("i32"), handler, options);

export function temporaryFolder() {
  const path = mkdtempSync(join(tmpdir(), "fermata-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}
