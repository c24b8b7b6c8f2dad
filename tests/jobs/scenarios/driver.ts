import assert from "node:assert/strict";
import process from "node:process";
import { setTimeout } from "node:timers";
import { configureEngine, run, until, WakeFd } from "../../../mod.ts";
import { bodies, ints, invoke, waiting } from "../../support/fixtures.ts";
import { sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

await scenarios({
  async idle() {
    configureEngine({ threads: 1, queueSize: 2 });
    const wake = new WakeFd();
    const runs = Array.from({ length: 200 }, () => [
      run(waiting.wait_on_fd, { args: ints(wake.fd, 1) }),
      run(bodies.offload_until_gate),
      run(() => until(sleep(1000))),
    ]);
    await sleep(200);
    const before = process.cpuUsage();
    await sleep(700);
    const { user, system } = process.cpuUsage(before);
    // Any spinning would take most of the 700 ms.
    assert(user + system < 200_000, `${user + system} µs of CPU`);
    wake.signal();
    invoke(bodies.set_gate, 1);
    await Promise.all(runs.flat());
  },

  keepsAlive() {
    const wake = new WakeFd();
    setTimeout(() => wake.signal(), 700).unref();
    run(waiting.wait_on_fd, { args: ints(wake.fd, 1) }).then(() => console.log("finished"));
  },
});
