// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/shell.ts";
import { compileFixture } from "../cooperative/accelerator.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { blockOf, Project, testPrograms } from "./support.ts";

const PAGE = "docs/openssl.md";
const OPENSSL = needs("libssl-dev", "libssl3");

testPrograms(PAGE, OPENSSL, {
  async EVP_Digest(source, project) {
    const { stdout } = await project.run(source, { env: { ENGINE: compileFixture("engine") } });
    const expected = Array.from(
      { length: 1000 },
      (_, index) => `${index} ${createHash("sha256").update(`message ${index}`).digest("hex")}`,
    );
    assert.deepEqual(stdout.trim().split("\n").sort(), expected.sort());
  },
});

/** Prints the file of the library whose `ASYNC_is_capable` it gets. */
const PROGRAM = `
#define _GNU_SOURCE
#include <dlfcn.h>
#include <openssl/async.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    Dl_info info;
    if (!ASYNC_is_capable() || !dladdr(dlsym(RTLD_DEFAULT, "ASYNC_is_capable"), &info)) return 1;
    puts(strrchr(info.dli_fname, '/') + 1);
}
`;

test(`both commands of ${PAGE} run a program on the drop-in`, OPENSSL, async () => {
  using project = new Project();
  project.write("program.c", PROGRAM);
  symlinkSync(join(ROOT, "rust"), join(project.folder, "rust"));
  const { stdout } = await project.shell(blockOf(PAGE, "sh", "LD_PRELOAD"));
  assert.equal(stdout, "libfermata_openssl.so\n".repeat(2));
});
