// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { run, until, WakeFd } from "../../mod.ts";
import { bodies, ints, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { passScenario } from "../support/scenario.ts";

const fakeTimers = new URL("./scenarios/fake_timers.ts", import.meta.url);

for (const when of ["fromTheStart", "forAWhile"]) {
  test(`jobs run under fake timers: ${when}`, async () => {
    assert.equal(await passScenario(fakeTimers, when), "finished\n");
  });
}

async function echoOnLoopback(times) {
  const server = createServer((socket) => socket.pipe(socket)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = connect(server.address().port, "127.0.0.1");
  for (let i = 0; i < times; i++) {
    client.write("x");
    await once(client, "data");
  }
  client.end();
  await once(server.close(), "close");
}

const ENDLESS = {
  "an fd that stays readable": (signal, wake) =>
    run(waiting.wait_on_fd, { args: ints(wake.fd, 2e9), signal }),
  "one job's offloads": (signal) => run(bodies.offload_times, { args: ints(2e9), signal }),
  "one run after another": async (signal) => {
    while (true) await run(bodies.offload_times, { args: ints(1), signal });
  },
  "a generator": (signal) =>
    run(function* () {
      while (true) yield* until(0);
    }, { signal }),
};

for (const [name, start] of Object.entries(ENDLESS)) {
  test(`sockets and files get their turn beside ${name}`, { timeout: 60_000 }, async () => {
    using wake = new WakeFd();
    wake.signal();
    const controller = new AbortController();
    const endless = start(controller.signal, wake);
    await echoOnLoopback(100);
    await readFile(new URL(import.meta.url));
    controller.abort();
    await assert.rejects(endless, { name: "AbortError" });
  });
}
