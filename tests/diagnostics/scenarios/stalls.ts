// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, Worker } from "node:worker_threads";
import { CallLock } from "../../../src/dlopen/mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { openStalls, step } from "../support.ts";

const { CALLS, OPTIONS = "{}", FLAGS } = process.env;
const c = openStalls(JSON.parse(OPTIONS), ...FLAGS?.split(" ") ?? []);

if (!isMainThread) await c.read_pipe();
else {
  await scenarios({
    forever: () => c[CALLS](),
    /** Only the event loop can end the calls. */
    async call() {
      const calls = CALLS.split(" ").map((name) => c[name]());
      await sleep(200);
      assert.equal(c.release(), 0);
      for (const result of await Promise.all(calls)) assert.equal(result, 0);
    },
    async mutex() {
      const lock = process.env.LOCK ? new CallLock() : null;
      using slow = step(() => sleep(200, 0));
      await Promise.all([c.hold.with({ lock })(slow.pointer), c.want.with({ lock })()]);
    },
    worker: () => void new Worker(new URL(import.meta.url)),
    async interruptions() {
      assert.equal(await c.count_interruptions(500), 0);
    },
    async slowHandler() {
      using busy = step(() => {
        for (const end = Date.now() + 300; Date.now() < end;);
        return sleep(200, 0);
      });
      await c.visit(busy.pointer);
    },
    async stopped() {
      const script = `until grep -q '^State:.T' /proc/$PPID/status; do sleep 0.05; done`;
      spawn("sh", ["-c", `${script}; sleep 1; kill -CONT $PPID`]);
      await c.stop_process();
    },
  });
}
