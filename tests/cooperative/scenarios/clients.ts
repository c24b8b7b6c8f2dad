import assert from "node:assert/strict";
import process from "node:process";
import { isMainThread, workerData } from "node:worker_threads";
import { eventually, sleep, staysPending } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { CLIENTS, visit } from "../clients.ts";
import { freePort, listen } from "../servers.ts";
import { isReason, leavesNothing, REASON, withoutFds } from "./support.ts";
import { askToEnd, runWorker } from "./workers.ts";

const client = CLIENTS[process.env.CLIENT];
const times = (count, work) => Promise.all(Array.from({ length: count }, work));

async function inWorker(port) {
  await times(10, async () => {
    await using connection = await client.open(port);
    for (let i = 0; i < 20; i++) assert.equal(await connection.ask(), "1");
  });
  askToEnd();
}

async function abortRequest(server) {
  await using connection = await client.open(server.port);
  const controller = new AbortController();
  const stalled = connection.stall(controller.signal);
  await sleep(20);
  controller.abort(REASON);
  await assert.rejects(stalled, isReason);
  // Only libcurl connects anew. The others would hang here if they still awaited the answer.
  if (client === CLIENTS.libcurl) assert.equal(await connection.ask(), "1");
  else await assert.rejects(connection.ask(), /no connection|reset by peer/i);
}

if (!isMainThread) await inWorker(workerData);
else {
  await scenarios({
    killed: () =>
      leavesNothing(1, async () => {
        await using server = await client.start();
        await using connection = await client.open(server.port);
        assert.equal(await connection.ask(), "1");
        const stalled = connection.stall();
        assert(await staysPending(stalled));
        await eventually(() => server.sockets?.size !== 0);
        await Promise.all([client.crash(server), assert.rejects(stalled, client.errors.lost)]);
      }),

    async silent() {
      await using server = await listen();
      await leavesNothing(3, async () => {
        const controller = new AbortController();
        const visits = times(50, () => {
          return assert.rejects(visit(client, server.port, controller.signal), isReason);
        });
        await eventually(() => server.sockets.size === 50);
        controller.abort(REASON);
        await visits;
        await eventually(() => server.sockets.size === 0);
      });
    },

    async refused() {
      const port = await freePort();
      const fail = () => assert.rejects(visit(client, port), client.errors.refused);
      await leavesNothing(3, () => times(50, fail));
    },

    async aborted() {
      await using server = await client.start();
      await leavesNothing(3, () => abortRequest(server));
    },

    async abortedOnce() {
      await using server = await client.start();
      await abortRequest(server);
    },

    async noFds() {
      await using server = await client.start();
      await leavesNothing(3, async () => {
        await visit(client, server.port);
        await eventually(() => !server.sockets?.size);
        using _none = withoutFds();
        await assert.rejects(visit(client, server.port), client.errors.noFds);
      });
    },

    async workers() {
      await using server = await client.start();
      const work = () => runWorker(import.meta.url, server.port);
      await leavesNothing(2, () => Promise.all([work(), work(), visit(client, server.port)]));
    },
  });
}
