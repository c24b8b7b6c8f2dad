// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "./harness.ts";
import { execute } from "./scenario.ts";

test("a program that hangs fails its test", async () => {
  const hangs = execute(process.execPath, ["eval", "setInterval(() => {}, 9)"], { timeout: 100 });
  await assert.rejects(hangs, /setInterval.* hung, and was killed/);
});
