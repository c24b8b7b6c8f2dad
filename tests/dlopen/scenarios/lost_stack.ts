import assert from "node:assert/strict";
import { setStackAllocator } from "../../../mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { seenByC, step, suspending, transfer } from "../support.ts";

await scenarios({
  async answered() {
    let stack;
    setStackAllocator({ alloc: (size) => stack = new Uint8Array(size), free() {} });
    using thief = step(() => (transfer(stack.buffer), 5));
    await assert.rejects(suspending.apply(thief.pointer, 0), { code: "STACK_DETACHED" });
    using failing = step(() => assert.fail("failure"));
    await assert.rejects(suspending.sum(failing.pointer, 1, null), /failure/);
    assert.deepEqual(seenByC(), [-1]);
  },
});
