// Tests that must fail, for harness.test.ts, which names a group in `FAILING_TESTS`.

import assert from "node:assert/strict";
import process from "node:process";
import { test } from "../harness.ts";

const SHORT = { timeout: 100 };

const groups = {
  waiting() {
    const { port1 } = new MessageChannel();
    test("waits", SHORT, () => new Promise((resolve) => port1.onmessage = resolve));
    test("comes next", () => port1.close());
  },
  swallowing() {
    test("swallows", () =>
      Promise.resolve().then(() => assert.equal(1, 2, "lost")).catch(() => {}));
  },
  stuck() {
    test("blocks", SHORT, () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
  },
};
groups[process.env.FAILING_TESTS]();
