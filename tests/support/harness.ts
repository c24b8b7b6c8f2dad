// @ts-nocheck: tests are untyped
// The `test` that every test file imports: that of `node:test`, with a time limit on all runtimes,
// and failing if any assertion does, wherever its error goes.
//
// Writing a test:
// - Start the file with `// @ts-nocheck: tests are untyped`, and import `test` from here.
// - A test fails after three minutes or its own `timeout`, multiplied by `FERMATA_SLOWDOWN`. Another
//   thread kills a stuck process.
// - A failed assertion fails its test even if it is caught. To throw on purpose, use `throwError`
//   from assertions.ts.
// - Name system packages with `needs` from packages.ts. Without them the test is skipped with a
//   message, and fails under CI.
// - Timers and top-level `await` hide lost wake-ups. A test of wake-ups must avoid both, and be
//   watched from another process.
//
// `deno task test` runs the files in parallel processes, which log to build/logs/.

import { test as register } from "node:test";
import { takeSwallowed } from "./assertions.ts";
import { withinLimit } from "./time_limit.ts";

/** Longer than `execute` gives a program, since its error says more. */
const DEFAULT_TIMEOUT = 180_000;

/** Registers a test. `timeout` is in milliseconds, and the other options are `node:test`'s. */
export function test(name, ...rest) {
  const body = rest.pop();
  const { timeout = DEFAULT_TIMEOUT, ...options } = rest[0] ?? {};
  // Bun alone has a limit of its own by default.
  if (globalThis.Bun) options.timeout = Infinity;
  register(name, options, async (context) => {
    try {
      await withinLimit(name, timeout, () => body(context));
    } catch (error) {
      takeSwallowed();
      throw error;
    }
    const swallowed = takeSwallowed();
    if (swallowed) throw swallowed;
  });
}
