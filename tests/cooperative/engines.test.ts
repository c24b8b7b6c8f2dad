// @ts-nocheck: tests are untyped
// A cooperative call is an ASYNC job to OpenSSL's engines.

import assert from "node:assert/strict";
import { Job, JobStatus, loadJobs, run, stats, WaitContext } from "../../mod.ts";
import { dlopen, UnsafePointer } from "../../src/dlopen/mod.ts";
import { ints } from "../support/fixtures.ts";
import { needs } from "../support/packages.ts";
import { eventually, sleep, staysPending } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { compileFixture, makeKeyFiles, openEngine, WAYS } from "./accelerator.ts";
import { openSslTest as test } from "./openssl.ts";
import { cooperative, int, temporaryFolder } from "./support.ts";

const OPENSSL = needs("libssl-dev", "libssl3", "openssl");
const { crypto, call, digest, device } = OPENSSL.skip ? {} : openEngine();
const { user, jobs, userPath } = OPENSSL.skip ? {} : openUser();

function openUser() {
  const userPath = compileFixture("user", "-lssl");
  const names = ["digest_job", "sleep_job", "exit_job"];
  const jobs = loadJobs(userPath, names, { cooperative: true });
  const suspending = (...parameters) => ({ ...int(...parameters), suspending: true });
  const { symbols: user } = dlopen(userPath, {
    load_engine: int("cstring"),
    take_cleanups: int(),
    digest_while_blocked: suspending("i32"),
    run_own_job: suspending(),
    keep_context: suspending("pointer", "pointer"),
    shake_hands: suspending("cstring", "cstring"),
  }, { cooperative: true });
  assert.equal(user.load_engine("accelerator"), 1);
  return { user, jobs, userPath };
}

const times = (length, make) => Promise.all(Array.from({ length }, (_, index) => make(index)));

/** Gives what the device has counted during the work. */
async function counting(work) {
  device.takeCounts();
  user.take_cleanups();
  await work();
  return device.takeCounts();
}

for (const [name, way] of Object.entries(WAYS)) {
  test(`50 calls overlap in an engine that pauses in the way ${name}`, OPENSSL, async () => {
    const { blocked, openFds, pauses } = await counting(async () => {
      const all = times(50, (index) => digest(way, index));
      assert.equal(stats().paused, 50);
      await all;
    });
    assert.deepEqual({ blocked, openFds }, { blocked: 0, openFds: 0 });
    if (way < WAYS.busy) assert.equal(pauses, 50);
  });
}

for (const name of ["busy", "silent"]) {
  test(`an engine that is ${name} is tried again, without spinning`, OPENSSL, async () => {
    const start = performance.now();
    const { pauses } = await counting(async () => {
      const hold = device.hold();
      await Promise.all([digest(WAYS[name]), sleep(100).then(hold[Symbol.dispose])]);
    });
    assert(pauses > 1 && pauses < 20 + performance.now() - start, `${pauses} pauses`);
  });
}

test("no kind of abort resumes an engine before its device has finished", OPENSSL, async () => {
  for (const way of [WAYS.stableFd, WAYS.callback]) {
    const counts = await counting(async () => {
      const [hold, controller] = [device.hold(), new AbortController()];
      const calls = ["interrupt", "force", "finish"].map((abort) =>
        assert.rejects(digest(way, 0, { abort, signal: controller.signal }), { name: "AbortError" })
      );
      controller.abort();
      assert(await staysPending(Promise.race(calls)));
      hold[Symbol.dispose]();
      await Promise.all(calls);
    });
    assert.deepEqual([counts.finished, counts.earlyResumes, counts.openFds], [3, 0, 0]);
  }
});

test("on a thread the engine sees no job, and blocks", OPENSSL, async () => {
  const counts = await counting(() => times(4, (index) => digest(0, index, { thread: true })));
  assert.deepEqual([counts.blocked, counts.pauses], [4, 0]);
});

test("each call has its own error queue, which `after` reads", OPENSSL, async () => {
  const after = () => {
    const reasons = [];
    for (let code; (code = crypto.ERR_get_error()) !== 0n;) reasons.push(Number(code & 0xffffn));
    return reasons;
  };
  after();
  const all = times(30, (index) => {
    const bytes = [index % 6, index % 5 === 0 ? 0 : "!".charCodeAt(0), index];
    return call(bytes, new Uint8Array(32), { after });
  });
  assert.deepEqual(after(), []);
  assert.deepEqual(await all, await times(30, (it) => it % 5 === 0 ? [] : [it, 1000 + it]));
});

test("a call that does not use OpenSSL leaves the thread's errors alone", OPENSSL, async () => {
  const napping = cooperative.nap(5);
  assert.equal(crypto.ENGINE_init(null), 0);
  await napping;
  assert.notEqual(crypto.ERR_get_error(), 0n);
});

test("each call has its own default library context", OPENSSL, async () => {
  const current = () => UnsafePointer.value(crypto.OSSL_LIB_CTX_set0_default(null));
  const [global, before] = [crypto.OSSL_LIB_CTX_set0_default(null), current()];
  const all = times(4, () => user.keep_context(crypto.OSSL_LIB_CTX_new(), global));
  assert.equal(current(), before);
  assert.deepEqual(await all, [1, 1, 1, 1]);
  assert.equal(current(), before);
});

test("ASYNC_block_pause nests, and keeps the call from pausing", OPENSSL, async () => {
  const calls = [user.digest_while_blocked(0)];
  assert.equal(stats().paused, 0);
  calls.push(user.digest_while_blocked(1));
  assert.equal(stats().paused, 1);
  assert.deepEqual(await Promise.all(calls), [1, 1]);
});

test("a library runs jobs of libcrypto's own inside overlapping calls", OPENSSL, async () => {
  const { blocked, finished, openFds } = await counting(async () => {
    assert.deepEqual(await times(10, () => user.run_own_job()), Array(10).fill(1));
  });
  assert.deepEqual({ blocked, finished, openFds }, { blocked: 0, finished: 30, openFds: 0 });
});

test("a handshake with SSL_MODE_ASYNC pauses its call", OPENSSL, async () => {
  using folder = temporaryFolder();
  const { cert, key } = await makeKeyFiles(folder.path);
  const { blocked, finished } = await counting(async () => {
    assert.deepEqual(await times(5, () => user.shake_hands(cert, key)), Array(5).fill(1));
  });
  assert.deepEqual({ blocked, finished }, { blocked: 0, finished: 5 });
});

test("the jobs of a cooperative job library pause in an engine and in libc", OPENSSL, async () => {
  const { blocked, openFds } = await counting(async () => {
    const digests = times(30, (index) => run(jobs.digest_job, { args: Uint8Array.of(index % 6) }));
    const sleeps = times(30, () => run(jobs.sleep_job, { args: ints(5000) }));
    assert.equal(stats().paused, 60);
    assert.deepEqual([await digests, await sleeps], [Array(30).fill(1), Array(30).fill(0)]);
  });
  assert.deepEqual({ blocked, openFds }, { blocked: 0, openFds: 0 });
});

test("a job that is not cooperative is no job to an engine, on any stack", OPENSSL, async () => {
  const { exit_job } = loadJobs(userPath, ["exit_job"]);
  assert.deepEqual([await run(jobs.exit_job), await run(exit_job)], [1, 0]);
  assert.throws(() => loadJobs(userPath, [], { cooperative: 1 }), /cooperative/);
  const missing = () => loadJobs("./missing.so", [], { cooperative: true });
  assert.throws(missing, { code: "LIBRARY_NOT_FOUND" });
});

test("cancelling a cooperative job fails its wait, and the body cleans up", OPENSSL, () => {
  user.take_cleanups();
  const job = new Job(jobs.sleep_job, { args: ints(60_000_000) });
  assert.equal(job.resume(), JobStatus.Paused);
  job.cancel();
  assert.equal(user.take_cleanups(), 1);
});

test("a cancelled job keeps its stack until the device has finished", OPENSSL, async () => {
  for (const way of [WAYS.stableFd, WAYS.callback, WAYS.silent]) {
    const { finished, openFds } = await counting(async () => {
      const [hold, wait] = [device.hold(), new WaitContext()];
      const job = new Job(jobs.digest_job, { args: Uint8Array.of(way), wait });
      assert.equal(job.resume(), JobStatus.Paused);
      wait.close();
      await sleep(30);
      assert.equal(user.take_cleanups(), 0);
      hold[Symbol.dispose]();
      await eventually(() => user.take_cleanups() === 1);
    });
    assert.deepEqual({ finished, openFds }, { finished: 1, openFds: 0 });
  }
  assert.equal(stats().paused, 0);
});

test("a Worker may end while a device has its calls and its jobs", OPENSSL, async () => {
  await passScenario(new URL("scenarios/engines.ts", import.meta.url), "worker");
});
