// @ts-nocheck: tests are untyped
// Time limits that another thread keeps. A timer on the test's own thread would hide a lost
// wake-up, and could not fire while that thread is stuck.

import { once } from "node:events";
import process from "node:process";
import { Worker } from "node:worker_threads";

/** The limit for what a file does after a test, such as exiting. */
const BETWEEN_TESTS = 120_000;
/** How long a thread has to fail its own test. */
const GRACE = 5_000;

let watchdog;
let running;

/** Stretches a limit by `FERMATA_SLOWDOWN`, which is for emulators and debuggers. */
export function scaled(milliseconds) {
  return milliseconds * Number(process.env.FERMATA_SLOWDOWN ?? 1);
}

/** Runs `body`, and rejects if it is late. If this thread is stuck by then, the process is killed. */
export async function withinLimit(name, milliseconds, body) {
  watchdog ??= await startWatchdog();
  const deadline = performance.now() + scaled(milliseconds);
  const complaint = watch(`The test "${name}"`, milliseconds);
  const expiry = new Promise((resolve) => running = { complaint, expire: () => resolve(true) });
  try {
    // The watchdog's message also delivers a wake-up that was lost, so finishing is not enough.
    const finish = Promise.resolve(body()).then(() => performance.now() >= deadline);
    if (await Promise.race([finish, expiry])) throw new Error(complaint);
  } finally {
    watch(`What follows the test "${name}"`, BETWEEN_TESTS);
  }
}

async function startWatchdog() {
  const worker = new Worker(new URL("./watchdog.js", import.meta.url), { execArgv: [] });
  // Tests count fds and threads, so it has all of its own before they start.
  await once(worker, "message");
  worker.on("message", (complaint) => complaint === running.complaint && running.expire());
  worker.unref();
  return worker;
}

function watch(subject, milliseconds) {
  const limit = scaled(milliseconds);
  const complaint = `${subject} did not finish in ${limit / 1000} s`;
  watchdog.postMessage({ complaint, limit, grace: scaled(GRACE) });
  return complaint;
}
