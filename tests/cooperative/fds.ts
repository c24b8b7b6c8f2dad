// @ts-nocheck: tests are untyped
// The library of fixtures/fds.c.

import { compileLibrary } from "../../scripts/compile.ts";
import { int, open, openCooperative, ordinary } from "./support.ts";

const SYMBOLS = {
  count_rounds: int(),
  duplicate: int("i32"),
  open_eventfd: int(),
  open_blocking_eventfd: int(),
  take_count: int("i32"),
  count_fds: int(),
  ring: int("i32"),
  set_nonblocking: int("i32"),
  open_set: int("i32"),
  wait_in_set: int("i32"),
  take_when_ready: int("cstring", "i32"),
  ask: int("i32"),
  run_loop: int("i32", "i32"),
  open_listener: int(),
  dial: int("i32"),
  admit: int("i32"),
  forbid_sockets: int("i32"),
};

const path = compileLibrary("tests/cooperative/fixtures/fds.c");
export const pausing = openCooperative(path, SYMBOLS).symbols;
export const plain = open(path, SYMBOLS, {}).symbols;

/** Closes, with its block, each fd that it has been given. */
export function keeper() {
  const fds = [];
  const keep = (fd) => (fds.push(fd), fd);
  return Object.assign(keep, {
    [Symbol.dispose]: () => fds.forEach((it) => ordinary.close_fd(it)),
  });
}
