// @ts-nocheck: tests are untyped
// Only a call's own code pauses: not a signal's handler, nor a child process.

import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";
import { blocks, int, openCooperative, ordinary } from "./support.ts";

const [SA_ONSTACK, SA_NODEFER] = [0x0800_0000, 0x4000_0000];
const SOURCE = "tests/cooperative/fixtures/borrowers.c";
const SYMBOLS = {
  nap_in_handler: int(),
  nap_on_signal_stack: int(),
  nap_after_handler: int("i32"),
  open_after_child: int(),
  nap_in_child: int("cstring", "i32"),
};

/** It stays loaded, as its handler stays installed. */
function openWithHandler(flags, ...build) {
  const path = compileLibrary(SOURCE, ...build);
  assert.equal(dlopen(path, { install: int("i32") }).symbols.install(flags), 0);
  return openCooperative(path, SYMBOLS).symbols;
}

const BUILDS = {
  "with unwind tables": [],
  "without unwind tables": ["-fno-asynchronous-unwind-tables", "-fno-unwind-tables"],
};

for (const [how, build] of Object.entries(BUILDS)) {
  test(`a handler does not pause, and the call does after it, ${how}`, async () => {
    const library = openWithHandler(0, ...build);
    assert(await blocks(() => library.nap_in_handler()));
    assert.equal(await blocks(() => library.nap_after_handler(0)), false);
    assert.equal(await blocks(() => library.nap_after_handler(1)), false);
  });
}

test("a handler does not pause though it blocks no signal", async () => {
  const library = openWithHandler(SA_NODEFER);
  assert(await blocks(() => library.nap_in_handler()));
});

test("a handler does not pause on a stack of its own", async () => {
  const library = openWithHandler(SA_ONSTACK);
  assert(await blocks(() => library.nap_on_signal_stack()));
});

for (const way of ["vfork", "fork", "syscall", "clone", "CLONE_VFORK", "CLONE_VM"]) {
  test(`a child that is made by ${way} does not pause, and its parent does`, async () => {
    using library = openCooperative(compileLibrary(SOURCE), SYMBOLS);
    assert(await blocks(() => library.symbols.nap_in_child(way, 0)));
    assert.equal(await blocks(() => library.symbols.nap_in_child(way, 1)), false);
  });
}

test("on a thread, a child's wait costs its parent no fd", async () => {
  using library = openCooperative(compileLibrary(SOURCE), SYMBOLS);
  const options = { thread: true, signal: new AbortController().signal };
  const fd = await library.symbols.open_after_child.with(options)();
  // The thread lets go of its own fds just after the call has ended.
  await sleep(20);
  assert.equal(ordinary.close_fd(fd), 0);
});
