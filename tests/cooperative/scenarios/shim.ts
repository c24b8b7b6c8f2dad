import assert from "node:assert/strict";
import process from "node:process";
import { dlopen } from "../../../src/dlopen/mod.ts";
import { staysPending } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { blocks, channel, cooperative, int } from "../support.ts";

await scenarios({
  async preloaded() {
    using shim = dlopen(process.env.LD_PRELOAD, { shift_fd: int("i32") });
    assert.equal(await blocks(cooperative.nap), false);

    using fds = channel();
    shim.symbols.shift_fd(fds.near);
    const napping = cooperative.nap(1);
    assert(await staysPending(napping));
    fds.put(7);
    assert.equal(await napping, 0);
    assert.equal(await cooperative.take(fds.near), 8);

    const taken = cooperative.take(fds.near);
    fds.put(20);
    assert.equal(await taken, 21);
    shim.symbols.shift_fd(-1);
  },
});
