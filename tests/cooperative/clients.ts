// @ts-nocheck: tests are untyped
// The three example clients behind one shape, so that each fault is tried on all of them.

import assert from "node:assert/strict";
import { createServer } from "node:net";
import { listen, startPostgres, startRedis } from "./servers.ts";

/**
 * `open` gives a connection to a port, whose `ask` gets the answer "1" and whose `stall` gets none
 * for a long time. `start` gives a server, and `crash` ends it, or the part that is stalling.
 */
export const CLIENTS = {
  libpq: {
    packages: ["libpq5", "postgresql", "openssl"],
    start: startPostgres,
    async open(port, signal) {
      const { Connection } = await import("../../examples/libpq/postgres.ts");
      const url = `postgres://test@127.0.0.1:${port}/postgres?sslmode=disable&gssencmode=disable`;
      const connection = await Connection.open(url, signal);
      return {
        ask: async (signal) => (await connection.query("SELECT 1 AS one", [], signal))[0].one,
        stall: (signal) => connection.query("SELECT pg_sleep(600)", [], signal),
        [Symbol.asyncDispose]: () => connection.close(),
      };
    },
    crash: (server) => server.kill("SIGQUIT"),
    errors: {
      refused: /Connection refused/,
      lost: /closed the connection unexpectedly/,
      noFds: /Too many open files/,
    },
  },

  hiredis: {
    packages: ["libhiredis0.14", "redis-server"],
    start: startRedis,
    async open(port) {
      const { connect } = await import("../../examples/hiredis/redis.ts");
      const redis = await connect("127.0.0.1", port);
      return {
        ask: (signal) => redis.send(["ECHO", "1"], signal),
        stall: (signal) => redis.send(["BLPOP", "nothing", "0"], signal),
        [Symbol.asyncDispose]: () => redis[Symbol.asyncDispose](),
      };
    },
    crash: (server) => server.kill(),
    errors: {
      refused: /Connection refused/,
      lost: /closed the connection|reset by peer/,
      noFds: /Too many open files/,
    },
  },

  libcurl: {
    packages: ["libcurl4"],
    start: () => listen(createServer(answerOrStall)),
    async open(port) {
      const { download } = await import("../../examples/libcurl/download.ts");
      const get = async (path, signal) => {
        let text = "";
        const take = (bytes) => text += new TextDecoder().decode(bytes);
        await download(`http://127.0.0.1:${port}${path}`, take, signal);
        return text;
      };
      return {
        ask: (signal) => get("/", signal),
        stall: (signal) => get("/stall", signal),
        async [Symbol.asyncDispose]() {},
      };
    },
    crash: (server) => server.sockets.forEach((socket) => socket.destroy()),
    errors: {
      refused: /connect to server/,
      lost: /returned nothing|when receiving data/,
      noFds: /connect to server|Out of memory/,
    },
  },
};

/** Not `node:http`, which on the oldest Deno does not give out its connections. */
function answerOrStall(socket) {
  socket.on("data", (request) => {
    const isAnswered = String(request).startsWith("GET / ");
    if (isAnswered) socket.end("HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n1");
  });
}

/** Connects, asks once, and disconnects. */
export async function visit(client, port, signal) {
  await using connection = await client.open(port, signal);
  assert.equal(await connection.ask(signal), "1");
}
