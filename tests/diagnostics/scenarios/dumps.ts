// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { configureDiagnostics, dumpJobs, initThread, Job, run, until } from "../../../mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { frameAt, loadBodies, openStalls } from "../support.ts";

const { pauses, spins } = loadBodies();
const c = openStalls({ cooperative: true });
const signal = () => process.kill(process.pid, "SIGUSR2");

function wakeUps() {
  const statuses = readdirSync("/proc/self/task")
    .map((id) => readFileSync(`/proc/self/task/${id}/status`, "utf8"));
  const status = statuses.find((text) => text.startsWith("Name:\tfermata-monitor\n"));
  return status.match(/^voluntary_ctxt_switches:\s*(\d+)/m)[1];
}

if (!isMainThread) {
  void c.read_socket();
  parentPort.postMessage("waiting");
} else {
  await scenarios({
    many() {
      const start = () => new Job(pauses, { stackSize: 32768 });
      const jobs = Array.from({ length: Number(process.env.COUNT) }, start);
      for (const job of jobs) job.resume();
      const dumped = dumpJobs({ backtraces: true });
      assert.equal(dumped.length, jobs.length);
      assert.match(dumped.at(-1).backtrace.at(-1), frameAt("pauses", "jobs", "pausing"));
      process.exit(0);
    },
    fullPool() {
      initThread({ maxSize: 1 });
      for (const call of [() => run(pauses), () => run(spins), () => c.want()]) void call();
      console.log(JSON.stringify(dumpJobs().slice(1).map((it) => Object.values(it).slice(0, 3))));
      process.exit(0);
    },
    async idle() {
      await c.nap(1);
      let before;
      while (before !== wakeUps()) {
        before = wakeUps();
        await sleep(400);
      }
    },
    async signal() {
      assert.equal(configureDiagnostics({ dumpSignal: "SIGUSR2" }).dumpSignal, "SIGUSR2");
      await once(new Worker(new URL(import.meta.url)), "message");
      for (let i = 0; i < 3; i++) void c.read_pipe();
      void run(function* login() {
        yield* until(new Promise(() => {}));
      });
      signal();
    },
    stuckInJavaScript() {
      void c.read_pipe();
      for (signal();;);
    },
    stuckInC() {
      void c.read_pipe();
      signal();
      return run(spins);
    },
    blockedInC() {
      const { poll_both } = openStalls();
      signal();
      return poll_both();
    },
    async signalOff() {
      assert.equal(configureDiagnostics({ dumpSignal: null }).dumpSignal, null);
      signal();
      await sleep(60_000);
    },
  });
}
