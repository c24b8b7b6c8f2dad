// @ts-nocheck: tests are untyped
// Programs that were written for each release, against today's code. Of the files in a release's
// folder, `*.check.ts` is only type-checked, and `*.deno.ts` runs only on Deno.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { execute, passScenario, RUNTIME } from "../support/scenario.ts";
import { makeToken, MODULE, PIN, SOFTHSM, tokenFolder } from "../tls/token.ts";
import { RELEASES } from "./surface.ts";

/** The permissions that the releases asked for. */
const FLAGS = ["--allow-ffi", "--allow-net=127.0.0.1"];

const urlOf = (path) => new URL(path, import.meta.url);

test("the programs of every release type-check", { skip: RUNTIME !== "deno" }, async () => {
  const { code, stderr } = await execute(process.execPath, ["check", ...RELEASES], {
    cwd: import.meta.dirname,
  });
  assert.equal(code, 0, stderr);
});

for (const [index, release] of RELEASES.entries()) {
  for (const name of readdirSync(urlOf(release)).filter(isPlainProgram)) {
    const skip = name.endsWith(".deno.ts") && RUNTIME !== "deno";
    test(`${name} of ${release} runs`, { skip }, async () => {
      await passScenario(urlOf(`${release}/${name}`), "", { flags: FLAGS });
    });
  }

  for (const header of [`tests/releases/${release}/fermata.h`, "ffi/fermata.h"]) {
    test(`the job library of ${release} works when it is built with ${header}`, async () => {
      const source = `tests/releases/${release}/library.c`;
      const library = compileLibrary(source, `-include${header}`, "-Werror");
      for (const user of RELEASES.slice(0, index + 1)) {
        await passScenario(urlOf(`${user}/native.ts`), library, { flags: FLAGS });
      }
    });
  }
}

test("pkcs11.ts of c5f9935 runs", SOFTHSM, async () => {
  using folder = tokenFolder();
  const key = makeToken("release", folder.env).makeKey("site");
  const env = { ...folder.env, TOKEN_KEY: key, TOKEN_MODULE: MODULE, TOKEN_PIN: PIN };
  await passScenario(urlOf("c5f9935/pkcs11.ts"), "", { env, flags: [...FLAGS, "--allow-env"] });
});

function isPlainProgram(name) {
  return name.endsWith(".ts") && !/^(native|pkcs11)\.|\.check\./.test(name);
}
