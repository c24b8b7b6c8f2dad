import assert from "node:assert/strict";
import process from "node:process";
import { connectTls } from "../../../src/tls/mod.ts";
import { invoke, waiting } from "../../support/fixtures.ts";
import { eventually, holdings, openFds, sleep, threadNames } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import {
  captureLog,
  CLIENT,
  clientHello,
  credentials,
  echoServer,
  encode,
  heldSigner,
  httpsServer,
  readText,
} from "../support.ts";
import { connectTcp } from "../tcp.ts";

const hello = await clientHello();

async function sayHello({ addr }) {
  const tcp = await connectTcp(addr);
  await tcp.write(hello);
  return tcp;
}

/** Deno opens a pair of fds for its signal handling some time after it starts. */
const DENO_FDS = 2;

function backTo(before) {
  return eventually(() => {
    const now = holdings();
    assert.deepEqual({ ...now, fds: before.fds }, before);
    assert.ok(now.fds <= before.fds + DENO_FDS, `${now.fds - before.fds} more fds are open`);
  });
}

async function inWorker() {
  const key = heldSigner();
  const pausing = httpsServer(() => new Response(), { key });
  const serving = httpsServer(() => new Response());
  await sayHello(pausing);
  await connectTls({ ...serving.addr, ...CLIENT });
  await eventually(() => key.requests.length === 1);
  postMessage("busy");
}

await (typeof WorkerGlobalScope !== "undefined" ? inWorker() : scenarios({
  async hangUps() {
    const key = heldSigner();
    using listener = echoServer({ key, handshakeTimeout: 100_000 });
    const before = holdings();
    // In waves, to stay under the usual limit of 1,024 fds.
    async function waves(count) {
      for (let wave = 0; wave < count; wave++) {
        const clients = [];
        while (clients.length < 400) clients.push(await sayHello(listener));
        await eventually(() => key.requests.length === 400);
        assert.equal(holdings().paused, 400);
        for (const client of clients) client.close();
        await backTo(before);
        assert.ok(key.requests.splice(0).every(({ signal }) => signal.aborted));
        gc();
      }
      // V8 sizes its heap as it likes, so only what is in use there counts.
      const { rss, heapTotal, heapUsed } = process.memoryUsage();
      return (rss - heapTotal + heapUsed) / 1024;
    }
    const [warm, after] = [await waves(5), await waves(25)];
    // A session that leaked would be over 5 KiB.
    assert.ok(after - warm < 30_000, `10,000 hang-ups took ${after - warm} KiB`);
  },

  async hangUpsOnEngine() {
    const { cert, key } = await credentials("RSA-2048");
    let failures = 0;
    using listener = echoServer({ cert, key, onHandshakeError: () => failures++ });
    const before = holdings();
    for (let i = 0; i < 300; i++) (await sayHello(listener)).close();
    await eventually(() => failures === 300);
    await backTo(before);
  },

  async workers() {
    async function runOne() {
      const worker = new Worker(import.meta.url, { type: "module" });
      await new Promise((resolve) => worker.onmessage = resolve);
      worker.terminate();
    }
    const relays = () => threadNames().filter((name) => name === "fermata-relay").length;
    await runOne();
    await eventually(() => relays() === 0);
    const before = openFds();
    for (let i = 0; i < 3; i++) await runOne();
    await eventually(() => relays() === 0 && openFds() <= before + DENO_FDS);
  },

  async noFds() {
    using log = captureLog();
    await using server = httpsServer(() => new Response("hi"), { handshakeTimeout: 300 });
    async function request() {
      const options = { ...server.addr, ...CLIENT, handshakeTimeout: 300 };
      using connection = await connectTls(options);
      await connection.write(encode("GET / HTTP/1.0\r\n\r\n"));
      return await Promise.race([readText(connection), sleep(300, "")]);
    }
    // Deno panics if it cannot open its signal-handling fds.
    await sleep(1000);
    invoke(waiting.set_limit, 0, 100);
    // The client takes one fd, and the server four: here it lacks each of those in turn.
    for (let spare = 1; spare <= 4; spare++) {
      const hogs = [];
      try {
        while (hogs.length < 100) hogs.push(Deno.openSync("/dev/null"));
      } catch { /* None is left. */ }
      for (const hog of hogs.splice(0, spare)) hog.close();
      await request().catch(() => {});
      for (const hog of hogs) hog.close();
      await eventually(async () => assert.match(await request(), /hi$/));
      await sleep(150);
    }
    for (const step of [/^Cannot accept connections/, /^Cannot serve a connection/]) {
      assert.match(log.lines.find((line) => step.test(line)), /open files/, log.lines.join("\n"));
    }
  },

  async unref() {
    const server = httpsServer(() => new Response("hi"));
    using client = Deno.createHttpClient(CLIENT);
    assert.equal(await (await fetch(server.url, { client })).text(), "hi");
    server.unref();
  },
}));
