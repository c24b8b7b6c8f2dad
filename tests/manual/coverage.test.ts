// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { parse } from "node:path";
import { PROGRAMS_WITH_SET_UP } from "../first_use/documented.ts";
import { test } from "../support/harness.ts";

test("each page with a program that needs setting up has a test file", () => {
  const pages = new Set(PROGRAMS_WITH_SET_UP.map(({ file }) => parse(file).name));
  const fileOf = (page) => new URL(`${page.replaceAll("-", "_")}.test.ts`, import.meta.url);
  assert.deepEqual([...pages].filter((page) => !existsSync(fileOf(page))), []);
});
