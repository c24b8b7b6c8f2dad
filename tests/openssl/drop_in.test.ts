// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { machine } from "node:os";
import { compileProgram } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { execute } from "../support/scenario.ts";
import { DROP_IN, LINKED, PRELOADED, RELEASE } from "./support.ts";

const OPENSSL_3_4 = `
  WAIT_CTX_clear_fd WAIT_CTX_free WAIT_CTX_get_all_fds WAIT_CTX_get_callback
  WAIT_CTX_get_changed_fds WAIT_CTX_get_fd WAIT_CTX_get_status WAIT_CTX_new WAIT_CTX_set_callback
  WAIT_CTX_set_status WAIT_CTX_set_wait_fd block_pause cleanup_thread get_current_job
  get_mem_functions get_wait_ctx init_thread is_capable pause_job set_mem_functions start_job
  unblock_pause`.trim().split(/\s+/);

async function asyncExports(library) {
  const { code, stdout } = await execute("nm", ["--dynamic", "--defined-only", library]);
  assert.equal(code, 0);
  return [...stdout.matchAll(/ ASYNC_(\w+)/g)].map((match) => match[1]).sort();
}

async function assertPasses(program, options) {
  const { code, stderr } = await execute(program, [], options);
  assert.equal(code, 0, stderr);
}

test("the drop-in exports every ASYNC_* function, and no other library exports one", async () => {
  assert.deepEqual(await asyncExports(DROP_IN), OPENSSL_3_4);
  const others = readdirSync(RELEASE).filter((name) => /^libfermata(?!_openssl).*\.so$/.test(name));
  assert(others.includes("libfermata.so"));
  for (const name of others) assert.deepEqual(await asyncExports(`${RELEASE}/${name}`), [], name);
});

test(
  "a custom allocator is asked for 32 KiB, on every thread",
  needs("libssl-dev"),
  () => assertPasses(compileProgram("tests/openssl/fixtures/custom_stacks.c", ...LINKED)),
);

test(
  "a guard stops an overflow under QEMU, which takes MADV_GUARD_INSTALL and does nothing",
  needs("libssl-dev", "qemu-user"),
  async () => {
    const program = compileProgram("tests/openssl/fixtures/overflow.c", ...LINKED);
    const emulator = `qemu-${machine()}`;
    const { signal, stderr } = await execute("sh", [
      "-c",
      'ulimit -c 0; exec "$@"',
      "",
      emulator,
      program,
    ]);
    assert.equal(signal, "SIGABRT", stderr);
    assert.match(stderr, /^fermata: the job whose body is at 0x\w+ overflowed its stack/);
  },
);

test(
  "jobs start under a tight limit on address space or locked memory",
  needs("libssl-dev"),
  async () => {
    const source = "tests/openssl/fixtures/tight_limits.c";
    await assertPasses(compileProgram(source, ...LINKED));
    await assertPasses(compileProgram(source, "-DLOCKED", ...LINKED));
  },
);

test("with no stack the status is ASYNC_NO_JOBS, as libcrypto's", needs("libssl-dev"), async () => {
  const source = "tests/openssl/fixtures/no_stack.c";
  await assertPasses(compileProgram(source, "-lcrypto"));
  await assertPasses(compileProgram(source, "-lcrypto"), PRELOADED);
  await assertPasses(compileProgram(source, "-DCUSTOM", ...LINKED));
});

test("each job keeps its default library context", needs("libssl-dev"), async () => {
  const source = "tests/openssl/fixtures/library_context.c";
  await assertPasses(compileProgram(source, "-lcrypto"));
  await assertPasses(compileProgram(source, "-lcrypto"), PRELOADED);
  await assertPasses(compileProgram(source, ...LINKED, "-lcrypto"));
});
