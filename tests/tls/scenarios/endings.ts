import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { connectTls, listenTls } from "../../../src/tls/mod.ts";
import { eventually, openFds, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import {
  CLIENT,
  credentials,
  echoServer,
  heldSigner,
  LOOPBACK,
  meet,
  pair,
  readText,
  SERVER,
  site,
} from "../support.ts";

/** Leaves a read pending, a handshake paused for its signer, and others on the offload engine. */
async function getBusy() {
  const { cert, key, ca } = await credentials("RSA-2048");
  const held = heldSigner();
  readText(await connectTls({ ...echoServer().addr, ...CLIENT })).catch(() => {});
  meet({ key: held });
  await eventually(() => held.requests.length === 1);
  await Promise.race(Array.from({ length: 20 }, () => meet({ cert, key }, { caCerts: [ca] })));
}

await (!isMainThread ? getBusy().then(() => parentPort.postMessage("busy")) : scenarios({
  async workers() {
    async function runOne() {
      const worker = new Worker(new URL(import.meta.url));
      await once(worker, "message");
      await worker.terminate();
    }
    await runOne();
    await sleep(700);
    const before = openFds();
    for (let i = 0; i < 2; i++) await runOne();
    await eventually(() => assert.ok(openFds() <= before + 4, `${openFds() - before} more fds`));
    assert.ok((await meet({ key: site.signer })).server.version);
  },

  async exit() {
    await getBusy();
    process.exit(7);
  },

  async idle() {
    const listener = listenTls({ ...LOOPBACK, ...SERVER, idleTimeout: 600_000 });
    const connecting = connectTls({ ...listener.addr, ...CLIENT });
    const [client] = await Promise.all([connecting, (await listener.accept()).handshake()]);
    client.unref();
    readText(client).catch(() => {});
    listener.unref();
    listener.accept();
    // Nor does a close wait long for a peer that never answers it.
    const { server, client: silent } = await pair({ key: site.signer });
    await Promise.all([server.handshake(), silent.handshake()]);
    server.close();
  },

  async writeAndLeave() {
    using connection = await connectTls({
      port: Number(process.env.PORT),
      caCerts: [process.env.CA],
    });
    await connection.write(new Uint8Array(6e6));
  },
}));
