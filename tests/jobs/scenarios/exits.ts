import process from "node:process";
import { pause, run, WaitContext, WakeFd } from "../../../mod.ts";
import { bodies, ints, paused, waiting } from "../../support/fixtures.ts";
import { scenarios } from "../../support/scenario.ts";

const wake = new WakeFd();
const wait = new WaitContext();
wait.callback = () => {};
const jobs = [
  paused(pause, { wait }),
  paused(bodies.ignore_cancellation),
  paused(bodies.pause_at_depth, { args: ints(50) }),
  paused(bodies.offload_until_gate),
];

function whileWaiting(end) {
  run(waiting.wait_on_fd, { args: ints(wake.fd, 1) });
  run(bodies.offload_until_gate);
  setTimeout(() => end(jobs), 30);
}

await scenarios({
  runsOut() {},
  exit: () => whileWaiting(() => process.exit(7)),
  uncaught: () =>
    whileWaiting(() => {
      throw new Error("unexpected");
    }),
});
