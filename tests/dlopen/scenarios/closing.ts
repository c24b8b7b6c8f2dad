// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { compileLibrary } from "../../../scripts/compile.ts";
import { scenarios } from "../../support/scenario.ts";
import { open, STEP, step } from "../support.ts";

const path = compileLibrary("tests/dlopen/fixtures/library.c", "-DCLOSING");

await scenarios({
  "foreign callback"() {
    for (const hasHandler of [false, true]) {
      using _handler = hasHandler ? step((n) => n) : undefined;
      const library = open({}, path);
      const closing = new Deno.UnsafeCallback(STEP, (n) => (library.close(), n));
      library.symbols.store(closing.pointer);
      assert.equal(library.symbols.fire_stored(2), 4);
      assert.throws(() => library.symbols.count_entries(), { code: "CLOSED" });
      closing.close();
    }
  },
});
