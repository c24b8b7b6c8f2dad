/** The folders whose tests all three runtimes run. Those in subfolders are Deno's alone. */
export const SHARED = [
  "tests/jobs",
  "tests/dlopen",
  "tests/cooperative",
  "tests/tls",
  "tests/https",
];
