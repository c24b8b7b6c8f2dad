import assert from "node:assert/strict";
import { test } from "node:test";
import { execute, RUNTIME } from "../support/scenario.ts";

test(
  "types are inferred as Deno infers them",
  { skip: RUNTIME !== "deno" && "it runs deno check" },
  async () => {
    const fixture = `${import.meta.dirname}/fixtures/inference.ts`;
    const { code, stderr } = await execute(Deno.execPath(), ["check", fixture]);
    assert.equal(code, 0, stderr);
  },
);
