// Which test files each runtime runs.

import { readdirSync } from "node:fs";
import { join, posix } from "node:path";

/** The folders whose tests all three runtimes run. Those in subfolders are Deno's alone. */
const SHARED = [
  "tests/jobs",
  "tests/bind",
  "tests/dlopen",
  "tests/cooperative",
  "tests/diagnostics",
  "tests/tls",
  "tests/https",
];
const ALSO_SHARED = ["tests/releases/programs.test.ts", "tests/support/harness.test.ts"];

/** Every test file of the project in `root`, as a path from there. */
export function testFiles(root: string): string[] {
  return readdirSync(join(root, "tests"), { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(".test.ts"))
    .map((path) => `tests/${path.replaceAll("\\", "/")}`)
    .sort();
}

/** Whether Node and Bun run a file too. */
export function isShared(file: string): boolean {
  return SHARED.includes(posix.dirname(file)) || ALSO_SHARED.includes(file);
}

/** It has no `createServer`, and the other TLS tests use parts of `node:` that it lacks. */
const OLDEST_DENO = [
  /^tests\/(jobs|dlopen|cooperative|first_use|support)\//,
  /^tests\/tls\/(connection|files|limits|pkcs11|runtimes|serve\/limits)\.test/,
];

/** Whether the oldest Deno runs a file too. */
export function suitsOldestDeno(file: string): boolean {
  return OLDEST_DENO.some((pattern) => pattern.test(file));
}

/** What `--quick` runs: every entry, in about a minute of CPU time. */
export const QUICK: string[] = Object.entries({
  releases: "programs public",
  cooperative: "locks redirection trace",
  dlopen: "buffers call_signal calls closing failures misuse places queueing signatures strings",
  https: "http1 http2 server",
  tls: "async_callback closing connection interop keys refusals serve/serve verification",
  jobs: "c_api cancellation driver engine generator_jobs native_jobs poll pool wait_fds wake_ups",
  openssl: "drop_in",
}).flatMap(([folder, names]) => names.split(" ").map((name) => `tests/${folder}/${name}.test.ts`));
