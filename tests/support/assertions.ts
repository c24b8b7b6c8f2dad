// @ts-nocheck: tests are untyped
// Notices each assertion that fails, even where its error is then lost: in a handler of a call that
// has already failed, say, or in a job that was cancelled.

import { AssertionError } from "node:assert";
import { writeSync } from "node:fs";
import process from "node:process";

const failures = new Set();

// The constructor sets `code` on every runtime, and there is no other way to hook it.
Object.defineProperty(AssertionError.prototype, "code", {
  set(value) {
    failures.add(this);
    const plain = { value, writable: true, enumerable: true, configurable: true };
    Object.defineProperty(this, "code", plain);
  },
});

// For scenarios, and for what fails after the last test of a file.
process.on("exit", (code) => {
  const error = takeSwallowed();
  if (!error || code) return;
  writeSync(2, `${error.message}\n${error.cause.stack}\n`);
  process.exitCode = 1;
});

/** Excuses a failed assertion, such as one that will be tried again. */
export function forgive(error) {
  failures.delete(error);
}

/** An error for the first assertion that has failed since the last call, if any has. */
export function takeSwallowed() {
  const [cause] = failures;
  failures.clear();
  const advice = "To throw on purpose, use throwError() of tests/support/assertions.ts";
  return cause &&
    new Error(`A failed assertion was swallowed: ${cause.message}\n${advice}`, { cause });
}

/** Throws on purpose, where only an expression fits. */
export function throwError(reason) {
  throw reason instanceof Error ? reason : new Error(reason);
}
