// The thread of time_limit.ts. Each message replaces the limit before it.

import { writeSync } from "node:fs";
import process from "node:process";
import { parentPort } from "node:worker_threads";

let timer;

parentPort.on("message", ({ complaint, limit, grace }) => {
  clearTimeout(timer);
  timer = setTimeout(() => {
    parentPort.postMessage(complaint);
    timer = setTimeout(kill, grace, complaint);
  }, limit);
});
parentPort.postMessage("ready");

function kill(complaint) {
  writeSync(2, `\n${complaint}, so its process is killed\n`);
  // The runner may have to copy that line from a pipe first.
  setTimeout(() => process.kill(process.pid, "SIGKILL"), 500);
}
