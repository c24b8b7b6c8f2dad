import assert from "node:assert/strict";
import { initThread, setStackAllocator } from "../../../mod.ts";
import { dlopen, UnsafePointerView } from "../../../src/dlopen/mod.ts";
import { throwError } from "../../support/assertions.ts";
import { LIBC } from "../../support/libc.ts";
import { scenarios } from "../../support/scenario.ts";
import { seenByC, step, suspending, transfer } from "../support.ts";

await scenarios({
  async answered() {
    let stack;
    setStackAllocator({ alloc: (size) => stack = new Uint8Array(size), free() {} });
    using thief = step(() => (transfer(stack.buffer), 5));
    await assert.rejects(suspending.apply(thief.pointer, 0), { code: "STACK_DETACHED" });
    using failing = step(() => throwError("failure"));
    await assert.rejects(suspending.sum(failing.pointer, 1, null), /failure/);
    assert.deepEqual(seenByC(), [-1]);
  },

  async "from C"() {
    const { malloc, free } = dlopen(LIBC, {
      malloc: { parameters: ["usize"], result: "pointer" },
      free: { parameters: ["buffer"], result: "void" },
    }).symbols;
    let freed = 0;
    setStackAllocator({
      alloc: (size) => new Uint8Array(UnsafePointerView.getArrayBuffer(malloc(size), size)),
      free: (block) => (free(block), freed++),
    });
    // The pool then keeps one stack, so the first call's is freed as the second ends.
    initThread({ maxSize: 1 });
    using next = step((n) => Promise.resolve(n + 1));
    assert.equal(await suspending.apply(next.pointer, 7), 8);
    assert.equal(await suspending.apply.with({ stackSize: 1 << 16 })(next.pointer, 8), 9);
    assert.equal(freed, 1);
  },
});
