// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";
import { execute } from "../support/scenario.ts";

/** Runs the second half of the demo task, so that its own permissions are what is tested. */
function demo(files, { cwd, input, limits = "" }) {
  const { tasks } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
  const args = tasks.demo.split("&& deno ").at(-1).split(" ");
  const command = ["-c", `${limits} exec "$@"`, "sh", Deno.execPath(), ...args, ...files];
  return execute("sh", command, { cwd: ROOT, input, env: { INIT_CWD: cwd } });
}

function temporaryFolder() {
  const path = Deno.makeTempDirSync();
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

async function assertMatchesSha256sum(files, options) {
  const [ours, theirs] = await Promise.all([
    demo(files, options),
    execute("sha256sum", files, options),
  ]);
  assert.equal(ours.stdout, theirs.stdout, ours.stderr);
  assert.equal(ours.code, theirs.code);
  assert.match(
    ours.stderr,
    RegExp(`${files.length} jobs, \\d+ pauses, longest .* stall [\\d.]+ ms`),
  );
  return ours.stderr;
}

test("the demo matches sha256sum on an empty file, 1 GiB, odd names and standard input", async () => {
  using folder = temporaryFolder();
  const files = ["empty", "large", "one part", "back\\slash", "new\nline", "café"];
  files.forEach((name, index) =>
    Deno.writeTextFileSync(join(folder.path, name), "x".repeat(index))
  );
  Deno.truncateSync(join(folder.path, "large"), 2 ** 30);
  Deno.truncateSync(join(folder.path, "one part"), 4 << 20);
  await assertMatchesSha256sum([...files, "-", "-"], { cwd: folder.path, input: "piped" });
});

test("the demo matches sha256sum on 5,000 files, with few fds", async () => {
  using folder = temporaryFolder();
  const files = Array.from({ length: 5000 }, (_, index) => `file-${index}`);
  for (const name of files) Deno.writeTextFileSync(join(folder.path, name), name.repeat(20));
  await assertMatchesSha256sum(files, { cwd: folder.path, limits: "ulimit -n 100;" });
});

test("an unreadable file gets a message and exit 1, and the rest are hashed", async () => {
  const stderr = await assertMatchesSha256sum(["absent", "LICENSE", "src", "mod.ts"], {
    cwd: ROOT,
  });
  assert.match(stderr, /absent: No such file.*\n.*src: Is a directory/);
});

test("with no arguments, the demo hashes the project's source", async () => {
  const { code, stdout } = await demo([], { cwd: "/" });
  assert.equal(code, 0);
  assert.match(stdout, / {2}mod\.ts\n[^]* {2}rust\/core\/src\/lib\.rs\n/);
  const verified = await execute("sha256sum", ["--check", "--quiet"], { cwd: ROOT, input: stdout });
  assert.equal(verified.code, 0, verified.stdout);
});

test("the pipe example runs in C and as a generator", async () => {
  const args = ["run", "--allow-all", "examples/pipe/main.ts"];
  const { stdout, stderr } = await execute(Deno.execPath(), args, { cwd: ROOT });
  const lines = (label) => `${label}: paused on 1 fd\n${label}: returned 14, "Hello, fermata"\n`;
  assert.equal(stdout, lines("C") + lines("Generator"), stderr);
});
