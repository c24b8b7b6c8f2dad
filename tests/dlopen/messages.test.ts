// @ts-nocheck: tests are untyped
// What a user reads: errors, and objects in `console.log`.

import assert from "node:assert/strict";
import { Console } from "node:console";
import { Writable } from "node:stream";
import { Job, loadJobs, pause, run, until, WaitContext, WakeFd } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { CallLock, CallThread } from "../../src/dlopen/mod.ts";
import { connectTls, listenTls, makeCertificate } from "../../src/tls/mod.ts";
import { nonblocking, ordinary, step, suspending, transfer } from "./support.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { sleep } from "../support/resources.ts";
import { RUNTIME } from "../support/scenario.ts";

const bodies = loadJobs(compileLibrary("tests/fixtures/failing.c"), ["fail_now", "fail_later"]);

/** Checks the message, and that the trace shows this function, which awaits the work. */
async function awaitingCaller(work, message) {
  let error;
  try {
    await work();
  } catch (caught) {
    error = caught;
  }
  assert.match(error.message, message);
  // JavaScriptCore follows no promise that an async function has not made.
  if (RUNTIME !== "bun") assert.match(error.stack, /at (async )?awaitingCaller /, error.stack);
}

test("a job's error names its body, and its trace shows the caller", async () => {
  for (const [name, body] of Object.entries(bodies)) {
    const message = RegExp(`^The job ${name} failed: bad input`);
    await awaitingCaller(() => run(body), message);
    await awaitingCaller(() => new Job(body).run(), message);
  }
  await awaitingCaller(() =>
    run(function* loadUser() {
      yield* until(sleep(1));
      throwError("bad input");
    }), /^The job loadUser threw: bad input/);
  const job = new Job(bodies.fail_later);
  job.cancel();
  assert.equal(job.error.message, "The job fail_later was cancelled");
});

test("a call's error names its function, and its trace shows the caller", async () => {
  using wrong = step(() => sleep(1, "seven"));
  using leaving = step(() => sleep(1), { noReturn: true });
  const buffer = () => globalThis.lent = new ArrayBuffer(8);
  using thief = step(() => transfer(lent));
  for (const thread of [false, true]) {
    const [apply, fill] = [suspending.apply, suspending.fill_after].map((it) =>
      it.with({ thread })
    );
    await awaitingCaller(() => apply(wrong.pointer, "x"), /^Argument 2 of apply must be/);
    await awaitingCaller(
      () => apply(wrong.pointer, 0),
      /^Cannot finish apply: what .* not "seven"/,
    );
    await awaitingCaller(() => apply(leaving.pointer, 0), /^Cannot finish apply: it fired/);
    await awaitingCaller(
      () => fill(thief.pointer, buffer(), 8),
      /^Cannot finish fill_after: a buffer/,
    );
  }
  await awaitingCaller(
    () => ordinary.apply(wrong.pointer, 0),
    /^Cannot finish apply: C cannot wait/,
  );
  await awaitingCaller(
    () => nonblocking.apply(leaving.pointer, 0),
    /^Cannot finish apply: it fired/,
  );
});

test("a handler's own error is left as it is", async () => {
  const error = new TypeError("the handler's");
  const { stack } = error;
  using throwing = step(() => Promise.reject(error));
  await assert.rejects(suspending.apply(throwing.pointer, 0), (it) => it === error);
  assert.deepEqual([error.message, error.stack], ["the handler's", stack]);
});

function logged(value) {
  let text = "";
  const write = (chunk, _, done) => (text += chunk, done());
  new Console(new Writable({ write })).log(value);
  // The runtime's own console does not go through `node:util`.
  const own = globalThis.Deno?.inspect(value) ?? globalThis.Bun?.inspect(value) ?? text;
  return [text, own].map((it) => it.replace(/\s+/g, " ").replaceAll("'", '"'));
}

function assertShows(value, pattern) {
  for (const text of logged(value)) assert.match(text, pattern);
}

test("console.log shows each object's state, open or closed", async () => {
  using job = new Job(function* twice() {
    yield* pause();
    return 2;
  });
  job.resume();
  assertShows(job, /^Job { name: "twice", state: "paused",? }/);
  job.resume();
  assertShows(job, /state: "finished", result: 2/);

  const [wait, wake, callback] = [new WaitContext(), new WakeFd(), step(function handler() {})];
  const [thread, lock] = [new CallThread({ name: "shown" }), new CallLock()];
  wait.setFd("key", wake.fd);
  assertShows(
    wait,
    RegExp(`^WaitContext { closed: false, status: "Unsupported", fds: \\[ ${wake.fd} \\]`),
  );
  assertShows(wake, RegExp(`^WakeFd { fd: ${wake.fd}, closed: false`));
  assertShows(callback, /^AsyncCallback {.*handler.*refs: 0, closed: false/);
  assertShows(thread, /^CallThread { name: "shown", stackSize: 8388608, calls: 0, closed: false/);
  for (const it of [wait, wake, callback, thread]) {
    it.close();
    assertShows(it, /closed: true/);
  }
  await lock.acquire();
  void lock.acquire();
  assertShows(lock, /^CallLock { locked: true, waiting: 1/);
  assertShows([bodies.fail_now, ordinary.apply, suspending.sum], /fail_now.*apply.*sum/);
});

test("so it does for TLS", async () => {
  const { cert, key, ca } = await makeCertificate();
  using listener = listenTls({ hostname: "127.0.0.1", port: 0, cert, key });
  assertShows(listener.context, /^TlsContext { hasCertificate: true, asksForCertificates: false/);
  const connecting = connectTls({ ...listener.addr, caCerts: [ca] });
  const connection = await listener.accept();
  assertShows(connection, /^TlsConnection { state: "handshaking"/);
  await connection.handshake();
  assertShows(connection, /state: "open", handshake: {.*TLSv1.3/);
  (await connecting).close();
  connection.close();
  assertShows(connection, /state: "closed"/);
});
