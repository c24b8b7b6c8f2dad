// @ts-nocheck: tests are untyped
// The native tests once more, under valgrind's memory checker.

import assert from "node:assert/strict";
import { join } from "node:path";
import { compileLibrary, compileProgram } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { execute } from "../support/scenario.ts";
import { programFile } from "./differential/compare.ts";
import { randomProgram } from "./differential/programs.ts";
import { LINKED, RELEASE } from "./support.ts";

const SLOW = { ...needs("valgrind", "libssl-dev"), timeout: 1_900_000 };
const STRICT = [
  "--error-exitcode=99",
  "--leak-check=full",
  "--errors-for-leak-kinds=definite,indirect",
];

async function assertClean(...command) {
  // Valgrind cannot see guards that are not mappings, and runs threads unfairly by default.
  const options = { env: { FERMATA_GUARD: "mprotect" }, timeout: 600_000 };
  const { code, stderr } = await execute(
    "valgrind",
    [...STRICT, "--fair-sched=yes", ...command],
    options,
  );
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /switching stacks/, "every stack is registered");
}

test("the core's tests are clean under valgrind", SLOW, async () => {
  const build =
    "test --locked --release --no-run --message-format=json -p fermata-core --test jobs";
  const options = { cwd: join(ROOT, "rust"), timeout: 1_200_000 };
  const { stdout, stderr } = await execute("cargo", build.split(" "), options);
  const executable = stdout.match(/"executable":"([^"]+)"/);
  assert(executable, stderr);
  await assertClean(executable[1]);
});

test("the C tests of the function table are clean under valgrind", SLOW, () =>
  assertClean(
    compileProgram("tests/openssl/fixtures/bare_host.c", "-ldl", "-rdynamic"),
    join(RELEASE, "libfermata.so"),
    compileLibrary("tests/fixtures/manual.c"),
    ...Deno.readTextFileSync(join(ROOT, "tests/fixtures/manual.c")).match(/(?<=^CHECK\()\w+/gm),
  ));

test("programs on the drop-in are clean under valgrind", SLOW, async () => {
  using file = programFile(Array.from({ length: 300 }, (_, seed) => randomProgram(seed)));
  await assertClean(
    compileProgram("tests/openssl/differential/openssl_caller.c", ...LINKED),
    file.path,
  );
  await assertClean(compileProgram("tests/openssl/fixtures/custom_stacks.c", ...LINKED));
  await assertClean(
    compileProgram("tests/openssl/fixtures/library_context.c", ...LINKED, "-lcrypto"),
  );
});
