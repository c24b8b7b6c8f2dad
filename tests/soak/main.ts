// `deno task soak [SECONDS]`: jobs, async callbacks and TLS under stress, for ten minutes.
//
// It runs in rounds. In each, Workers come and go beside the main thread's own work; after each,
// all is left to settle, and memory, fds and threads are compared with the earlier rounds'.
// The last fifth of the time goes to no_timers.ts.
//
// It terminates Workers, aborts work, forces collections and withholds stacks and fds. It fails if
// any work takes a minute, or if fds, threads or memory keep growing.

import assert from "node:assert/strict";
import { loadJobs, run, stats } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { AsyncCallback } from "../../src/dlopen/mod.ts";
import { makeCertificate } from "../../src/tls/mod.ts";
import { invoke, waiting } from "../support/fixtures.ts";
import { seeded } from "../support/random.ts";
import { afterCollection, processStatus, sleep } from "../support/resources.ts";
import { Load } from "./load.ts";
import { soakWithoutTimers } from "./watch.ts";

const seconds = Number(Deno.args[0] ?? 600);
const timerlessSeconds = seconds / 5;
const rounds = Math.max(4, Math.round(seconds / 20));
const { below } = seeded(1);
const setup = {
  bodiesPath: compileLibrary("tests/fixtures/bodies.c"),
  flakyPath: compileLibrary("tests/soak/flaky_stacks.c"),
  identities: {
    ecdsa: await makeCertificate(),
    rsa: await makeCertificate({ keyType: "RSA-2048" }),
  },
  famines: new Int32Array(new SharedArrayBuffer(4)),
};
await run(loadJobs(setup.flakyPath, ["learn_default"]).learn_default);
// libffi opens one fd for good at its first closure. A struct parameter brings that about now,
// instead of in whichever round uses up the thunks.
new AsyncCallback({ parameters: [{ struct: ["u8"] }], result: "void" }, () => {}).close();
const { malloc_trim } = Deno.dlopen("libc.so.6", {
  malloc_trim: { parameters: ["usize"], result: "i32" },
}).symbols;

const load = new Load({ ...setup, seed: 1 });
const totals = { workers: 0, famines: 0 };

function tally(counts) {
  for (const name in counts) totals[name] = (totals[name] ?? 0) + counts[name];
}

/** Lets no thread open an fd for a moment. The count is odd while it lasts. */
function withholdFds() {
  Atomics.add(setup.famines, 0, 1);
  // The standard streams fill it. Under a limit of 0, poll() would refuse even an fd that is open.
  invoke(waiting.set_limit, 0, 3);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
  const starved = load.runFor(1);
  invoke(waiting.set_limit, 0, -1);
  totals.famines++;
  return starved.then(() => Atomics.add(setup.famines, 0, 1));
}

async function workersComeAndGo(milliseconds) {
  for (const end = Date.now() + milliseconds; Date.now() < end;) {
    const workers = await Promise.all([false, true].map((hasFlakyStacks) => {
      const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
      const closeAt = below(3) ? Infinity : Date.now() + below(1000);
      worker.postMessage({ ...setup, seed: 2 + totals.workers++, hasFlakyStacks, closeAt });
      return new Promise((resolve) =>
        worker.onmessage = ({ data }) => (tally(data), resolve(worker))
      );
    }));
    // Only now, because Deno itself cannot start a Worker without fds.
    await withholdFds();
    await sleep(below(1000));
    for (const worker of workers) worker.terminate();
  }
}

/** What each open fd is. One may close while they are listed. */
function fdLinks() {
  return [...Deno.readDirSync("/proc/self/fd")].flatMap(({ name }) => {
    try {
      return Deno.readLinkSync(`/proc/self/fd/${name}`);
    } catch {
      return [];
    }
  });
}

/** Waits until all work has ended, and fds and threads are no more than `limits`. */
async function settle(limits) {
  // The shared context stays open.
  const idle = { paused: 0, queued: 0, abandoned: 0, waitContexts: 1 };
  await sleep(700);
  await afterCollection(() => {
    const { idle: _, ...counts } = stats();
    assert.deepEqual(counts, idle);
    assert(fdLinks().length <= limits.fds, `Over ${limits.fds} fds: ${fdLinks()}`);
    assert(processStatus("Threads") <= limits.threads, `${processStatus("Threads")} threads`);
  });
  malloc_trim(0n);
  const [fds, threads] = [fdLinks().length, processStatus("Threads")];
  return { fds, threads, mib: processStatus("VmRSS") >> 10 };
}

await load.warmUp();
const samples = [];
for (let round = 0; round < rounds; round++) {
  const milliseconds = (seconds - timerlessSeconds) * 1000 / rounds;
  await Promise.all([load.runFor(milliseconds), workersComeAndGo(milliseconds)]);
  // The runtime keeps a few idle threads of its own for a while.
  const [fds, threads] = round === 0
    ? [Infinity, Infinity]
    : [samples[0].fds, samples[0].threads + 4];
  samples.push(await settle({ fds, threads }));
  console.log(`round ${round + 1} of ${rounds}: ${JSON.stringify(samples.at(-1))}`);
}
tally(load.counts);
totals.withoutTimers = await soakWithoutTimers(timerlessSeconds);
console.log(JSON.stringify(totals));

const [warm, last] = [samples[rounds >> 2].mib, samples.at(-1).mib];
assert(last <= warm * 1.15 + 32, `Memory grew from ${warm} MiB to ${last} MiB`);
// The TLS listeners are still open.
Deno.exit(0);
