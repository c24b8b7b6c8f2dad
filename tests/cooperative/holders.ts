// @ts-nocheck: tests are untyped
// The library of fixtures/holders.c.

import { loadJobs } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { int, open, openCooperative } from "./support.ts";

/** As the library's `enum kind`. Fermata knows who holds the first five. */
export const KINDS = [
  "mutex",
  "recursive mutex",
  "mutex on the heap",
  "read-write lock",
  "spin lock",
  "semaphore",
  "futex",
  "lock made of a condition",
];
export const [MUTEX, RECURSIVE, ON_HEAP, WRITER, SPIN, SEMAPHORE, FUTEX, CONDITION] = KINDS.keys();
export const NO_FD = -1;

const SYMBOLS = {
  hold: int("i32", "i32", "function"),
  hold_into: int("i32", "i32", "buffer", "function"),
  hold_two: int("i32", "i32", "i32"),
  count_inside: int(),
  pass: int("i32"),
  get_last_error: int(),
  fail_holding: int("i32", "i32", "i32"),
  fail_reading: int("i32"),
  pass_blocked: int("i32"),
  pass_by_trying: int(),
  hog: int("i32"),
  stop: int(),
  read_once: int("i32"),
  decrement: int(),
  increment: int("i32"),
  increment_in_handler: int(),
  wait_on_word: int("i32", "i32"),
  wake_on_word: int("i32"),
  own_pid: int(),
  join_passer: int("i32"),
};

export const path = compileLibrary("tests/cooperative/fixtures/holders.c");
loadJobs(path, ["pass_blocked"]);

export const cooperative = openCooperative(path, SYMBOLS).symbols;
export const ordinary = open(path, SYMBOLS, {}).symbols;
export const suspending = open(path, SYMBOLS, { suspending: true }).symbols;
export const onThread = open(path, SYMBOLS, { nonblocking: true }).symbols;

/** Ways to want a lock without pausing. */
export const BLOCKERS = {
  "an ordinary call": (kind) => ordinary.hold(kind, NO_FD, null),
  "a call that is not cooperative": (kind) => suspending.hold(kind, NO_FD, null),
  "a call with pausing blocked": (kind) => cooperative.pass_blocked(kind),
};
