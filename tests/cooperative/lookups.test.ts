// @ts-nocheck: tests are untyped
// A lookup runs on the engine, while JavaScript may take away the buffer that it is to fill.

import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { test } from "../support/harness.ts";
import { int, open, openCooperative } from "./support.ts";

const path = compileLibrary("tests/cooperative/fixtures/lookups.c");
const SYMBOLS = { look_up_into: int("cstring", "buffer", "i32") };
const pausing = openCooperative(path, SYMBOLS).symbols.look_up_into;
const plain = open(path, SYMBOLS, {}).symbols.look_up_into;

for (const way of ["getnameinfo", "gethostbyname_r", "gethostbyname2_r", "gethostbyaddr_r"]) {
  test(`${way} leaves its whole answer in the caller's buffer, however that is aligned`, async () => {
    for (const offset of [0, 3]) {
      const buffer = new Uint8Array(2048).subarray(offset);
      assert.equal(await pausing(way, buffer, buffer.length), 0);
      assert.match(new TextDecoder().decode(buffer), /localhost/);
    }
    assert.equal(await pausing(way, new Uint8Array(2), 2), plain(way, new Uint8Array(2), 2));
  });

  test(`${way} does not write to a buffer that has been transferred`, async () => {
    const buffer = new Uint8Array(2048);
    const call = pausing(way, buffer, buffer.length);
    const moved = structuredClone(buffer, { transfer: [buffer.buffer] });
    await assert.rejects(call, { code: "BUFFER_DETACHED" });
    assert(moved.every((byte) => byte === 0));
  });
}
